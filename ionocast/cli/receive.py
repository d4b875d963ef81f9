"""``ionocast receive``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ionocast.cli.options import KeyFile, StatusFile

if TYPE_CHECKING:
    from ionocast.receiving import ReceiveStatus

_QUIET_LINE_S = 30


def receive(
    source: Annotated[
        str,
        typer.Argument(
            metavar="ADDRESS",
            help="A serial port, a pyserial URL, tcp://, udp://, ntrip://, a file or -.",
            show_default=False,
        ),
    ],
    at: Annotated[
        str | None, typer.Option(metavar="LAT,LON[,HEIGHT]", help="The user; the area's centre if not given.")
    ] = None,
    look: Annotated[str, typer.Option(metavar="AZ,EL", help="The ray's direction, in degrees.")] = "0,90",
    sat: Annotated[str | None, typer.Option(metavar="G05", help="Add this satellite's own terms.")] = None,
    baud: Annotated[int, typer.Option(metavar="BIT_S", help="The serial port's speed.")] = 9600,
    dtr: Annotated[
        bool, typer.Option("--dtr", help="Raise DTR on opening the port, and drop it after.")
    ] = False,
    key_file: KeyFile = None,
    sender: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Follow only this broadcaster.")
    ] = None,
    clock: Annotated[
        str, typer.Option(metavar="NAME", help="computer, stream (for a replay) or auto.")
    ] = "auto",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Append the frames to this file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines.")] = False,
    status_file: StatusFile = None,
) -> None:
    """Feed a link into the C receiver, and show what it holds.

    Example: ionocast receive /dev/ttyUSB0 --at 52.1,4.8 --look 180,30 --sat G05
    """
    from formats.files.overwriting import will_read
    from formats.message import read_key
    from ionocast.cli.following import show, supervised
    from ionocast.cli.running import Console, stop_on_signals

    stop = stop_on_signals()

    from ionocast.receiving import listening

    will_read(key_file)
    updates = listening.receive(
        source, at=at, look_deg=look, sat=sat,
        baud=baud, dtr=dtr, key=read_key(key_file), sender=sender, clock=clock, record=output, stop=stop,
    )  # fmt: skip
    Console(None)
    show(supervised(updates, status_file, _fields), sys.stdout, _is_news, _fields if as_json else None)


def _is_news(new: "ReceiveStatus", old: "ReceiveStatus") -> bool:
    changed = (new.frames, new.corrupt, new.status) != (old.frames, old.corrupt, old.status)
    return changed or (new.time_s or 0) - (old.time_s or 0) >= _QUIET_LINE_S


def _fields(status: "ReceiveStatus") -> dict[str, Any]:
    from dataclasses import asdict

    from formats.gnss.time import iso_time

    items = list(asdict(status).items())
    split = [name for name, _ in items].index("ranged")  # keys keep their places; later ones follow
    fields = dict([*items[:split], ("loss_percent", status.loss_percent), *items[split:]])
    time_s = fields.pop("time_s")
    rounded = {name: round(value, 4) if isinstance(value, float) else value for name, value in fields.items()}
    return {"time": time_s and iso_time(round(time_s, 3)), **rounded}
