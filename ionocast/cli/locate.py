"""``ionocast locate``."""

import re
import sys
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from formats.errors import IonocastError
from formats.files.overwriting import will_write
from ionocast.cli import options

if TYPE_CHECKING:
    from collections.abc import Iterator

    from ionocast.locating import LocateStatus


def locate(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="INPUT...",
            help="The receiver's RINEX, UBX or RTCM 3 files, and navigation files.",
            show_default=False,
        ),
    ] = None,
    stream: Annotated[
        str | None, typer.Option(metavar="FILE", help="The corrections; live, the link's port or address.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The track's file; live, CSV rows are appended.")
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="csv, gpx, nmea, kml or pos; by default as the file's name ends."),
    ] = None,
    code_only: Annotated[bool, typer.Option("--code-only", help="Ignore the carrier phase.")] = False,
    ranges: Annotated[
        bool, typer.Option("--ranges/--no-ranges", help="Use the stream's range corrections.")
    ] = True,
    carrier: Annotated[
        bool, typer.Option("--carrier/--no-carrier", help="Use the stream's carrier corrections.")
    ] = True,
    mask_deg: Annotated[float, typer.Option(help="Leave out satellites below this elevation.")] = 7.0,
    mask_db_hz: Annotated[float, typer.Option(help="Leave out signals weaker than this.")] = 0.0,
    systems: Annotated[str, typer.Option(metavar="LETTERS", help="The systems to use.")] = "GRECJ",
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of several receivers; live, by RTCM's number.")
    ] = None,
    key_file: options.KeyFile = None,
    sender: Annotated[int | None, typer.Option(help="Take only this sender's frames.")] = None,
    module: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run live, from this port's UBX or RTCM 3.")
    ] = None,
    to: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="Live: where NMEA goes; standard output if not given."),
    ] = None,
    baud: Annotated[int, typer.Option(help="Live: the speed of the link's port.")] = 9600,
    module_baud: Annotated[int, typer.Option(help="Live: that of the module's port, and of --to.")] = 115_200,
    dtr: Annotated[bool, typer.Option("--dtr", help="Live: raise DTR on opening the ports.")] = False,
    start_module: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Live: turn on the raw measurements of a ublox-m8, ublox-f9, quectel-lc29h or unicore-um98. "
            "Not tried on a module.",
        ),
    ] = None,
    engine: Annotated[
        str, typer.Option(metavar="NAME", help="c, or cortex-m4 for the kit's whole tracker in an emulator.")
    ] = "c",
    geoid_m: Annotated[
        float | None,
        typer.Option(help="The geoid's height, for NMEA and KML; by default from the module's own GGA."),
    ] = None,
    status_file: options.StatusFile = None,
) -> None:
    """Find a single-frequency receiver's positions, from its log or live.

    Each fix has a sigma, and a status that names its best correction: ranges, ionosphere, klobuchar or none.
    With carrier corrections it is also fixed or float.
    The receiver may move. From files, the track is printed as CSV unless -o is given.

    Example: ionocast locate rover.ubx --stream stream.bin -o track.gpx

    Example: ionocast locate --module /dev/ttyACM0 --stream /dev/ttyUSB0 --to listen://127.0.0.1:10110
    """
    from formats.message import read_key
    from ionocast.locating import locate_live
    from ionocast.locating.choices import Choices
    from ionocast.locating.files import track_in_pieces
    from ionocast.locating.writing import WRITERS, format_of, write_track

    files, key = list(inputs or ()), read_key(key_file)
    if module is None and (module := next(filter(_is_live, files), None)):
        files.remove(module)

    if module is not None:
        from ionocast.cli.running import stop_on_signals

        if format:
            raise IonocastError("--format is for files; live, NMEA goes to --to and CSV to -o")
        if engine != "c":
            raise IonocastError("--engine is for files; record the module and the link, and give those")
        statuses = locate_live(
            module, stream, navigation=files, to=to or ["-"], output=output,
            baud=baud, module_baud=module_baud, dtr=dtr, stop=stop_on_signals(),
            code_only=code_only, ranges=ranges, systems=systems, key=key, sender=sender,
            carrier=carrier, mask_deg=mask_deg, mask_db_hz=mask_db_hz, start_module=start_module,
            station=station, geoid_m=geoid_m,
        )  # fmt: skip
        return _show(statuses, status_file)

    if not files:
        raise IonocastError("give the receiver's files, or its port with --module")
    if to or start_module or status_file or (stream and _is_live(stream)):
        raise IonocastError(
            "--to, --start-module, --status-file and a live --stream need the receiver's port; "
            "give it with --module"
        )
    choices = Choices(
        code_only=code_only, ranges=ranges, systems=systems, key=key, sender=sender,
        carrier=carrier, mask_deg=mask_deg, mask_db_hz=mask_db_hz,
    )  # fmt: skip
    format = format_of(output, format)
    will_write(output)
    pieces = track_in_pieces(files, stream, choices, station=station, engine=engine, geoid_m=geoid_m)
    started = chain([next(pieces)], pieces)  # so that an error comes before any output
    if output is None:
        sys.stdout.writelines(WRITERS[format](started))
    else:
        write_track(started, output, format)


def _is_live(text: str) -> bool:
    return bool(re.fullmatch(r"-|COM\d+|\w{2,}://.*", text, re.IGNORECASE)) or Path(text).is_char_device()


def _show(statuses: "Iterator[LocateStatus]", status_file: Path | None) -> None:
    from ionocast.cli.following import supervised
    from ionocast.cli.running import Console

    console = Console(None)
    try:
        for status in supervised(statuses, status_file, _fields):
            console.status(str(status))
    finally:
        console.clear()


def _fields(status: "LocateStatus") -> dict[str, Any]:
    from formats.gnss.time import iso_time

    track = status.track
    return {
        "time": iso_time(round(track.time_s[-1], 3)) if track else None,
        "status": str(track.status[-1]) if track else None,
        "age_s": status.age_s,
        "frames": status.frames,
        "lost": status.lost,
    }
