"""``ionocast bridge``."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ionocast.cli.options import KeyFile, StatusFile

if TYPE_CHECKING:
    from ionocast.bridges import BridgeStatus

_QUIET_LINE_S = 60


def bridge(
    stream: Annotated[
        str,
        typer.Argument(
            metavar="STREAM", help="The link: a serial port, an address, - or a file.", show_default=False
        ),
    ],
    module: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The GNSS module's port, or a log of it.")
    ] = None,
    format: Annotated[
        str, typer.Option(metavar="NAME", help="rtcm2 (DGPS, for a u-blox M8) or rtcm3 (a virtual base).")
    ] = "rtcm2",
    to: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where the corrections go; by default, to the module."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="A fixed place, or LAT,LON,HEIGHT; else the module's.")
    ] = None,
    navigation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAV", help="A navigation file, or an address that sends ephemerides. Repeatable."
        ),
    ] = None,
    interval: Annotated[int, typer.Option(metavar="SECONDS", help="Between epochs, 1 to 30.")] = 1,
    baud: Annotated[int, typer.Option(metavar="BAUD", help="The speed of the link's port.")] = 9600,
    module_baud: Annotated[int, typer.Option(metavar="BAUD", help="The speed of the module's port.")] = 9600,
    dtr: Annotated[bool, typer.Option("--dtr", help="Raise DTR on opening the link's port.")] = False,
    key_file: KeyFile = None,
    sender: Annotated[int | None, typer.Option(metavar="N", help="Follow only this broadcaster.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print every epoch's status as JSON Lines.")
    ] = False,
    status_file: StatusFile = None,
) -> None:
    """Turn a live stream into RTCM for a stock GNSS module.

    The module's NMEA gives the time and the place. Nothing is sent while the stream refuses.

    Example: ionocast bridge /dev/ttyUSB0 --module /dev/ttyACM0
    """
    from formats.errors import IonocastError
    from formats.message import read_key
    from ionocast.cli.following import show, supervised
    from ionocast.cli.running import Console, stop_on_signals

    stop = stop_on_signals()

    from ionocast import bridges

    updates = bridges.bridge(
        stream, module, format=format, to=to, at=at, navigation=navigation or None, interval_s=interval,
        baud=baud, module_baud=module_baud, dtr=dtr, key=read_key(key_file), sender=sender, stop=stop,
    )  # fmt: skip
    Console(None)
    status = show(
        supervised(updates, status_file, _fields),
        sys.stderr if to == "-" else sys.stdout,
        (lambda *_: True) if as_json else _is_news,
        _fields if as_json else None,
    )
    if status and not status.sent_bytes and not stop.is_set():
        raise IonocastError(f"the input has ended and nothing was sent: {status}")


def _is_news(new: "BridgeStatus", old: "BridgeStatus") -> bool:
    changed = (new.status, new.module, new.carrier) != (old.status, old.module, old.carrier)
    return changed or abs((new.time_s or 0) - (old.time_s or 0)) >= _QUIET_LINE_S


def _fields(status: "BridgeStatus") -> dict[str, Any]:
    from dataclasses import asdict

    from formats.gnss.time import iso_time

    fields = asdict(status)
    time_s = fields.pop("time_s")
    return {"time": time_s and iso_time(time_s), **fields}
