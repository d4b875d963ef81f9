"""``ionocast broadcast``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ionocast.cli.options import KeyFile, StatusFile

if TYPE_CHECKING:
    from ionocast.broadcasting import BroadcastStatus


def broadcast(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A TOML file of stations, a stream or a recording's folder.",
            show_default=False,
        ),
    ],
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ADDRESS",
            help="A serial port, a pyserial URL, tcp://, listen://, udp://, ntrip://, file:PATH or -. "
            "May be repeated.",
        ),
    ] = None,
    link: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="serial-9600, telemetry, lora, lora-sf9, lora-sf12, lora-915, lora-915-sf9 or e32.",
        ),
    ] = None,
    baud: Annotated[int | None, typer.Option(metavar="BIT_S", help="The serial port's speed.")] = None,
    link_rate: Annotated[float | None, typer.Option(metavar="BIT_S", help="The bit rate on the air.")] = None,
    packet: Annotated[int | None, typer.Option(metavar="BYTES", help="The link's largest packet.")] = None,
    duty: Annotated[float | None, typer.Option(metavar="PERCENT", help="The link's duty cycle.")] = None,
    dtr: Annotated[
        bool, typer.Option("--dtr", help="Raise DTR on opening the port, and drop it after.")
    ] = False,
    speed: Annotated[
        float, typer.Option(metavar="FACTOR", help="Times real time, for a replay; inf for no pacing.")
    ] = 1.0,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep what the generator has learned in this file.")
    ] = None,
    key_file: KeyFile = None,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the log to this file.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Print the air time, and open nothing.")] = False,
    dwell: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The longest that a packet may be on the air.")
    ] = None,
    keep_alive: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Fill an idle listen:// or caster this often; 0 for never. [default: 4]"
        ),
    ] = None,
    status_file: StatusFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status as JSON Lines.")] = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep the stations' bytes, the frames and the status."),
    ] = None,
    record_by: Annotated[
        str | None, typer.Option(metavar="SPAN", help="In a folder for each hour or day. [default: day]")
    ] = None,
    record_limit_mb: Annotated[
        float | None, typer.Option(metavar="MB", help="The oldest are deleted beyond this. [default: 1000]")
    ] = None,
) -> None:
    """Send corrections over a link: live from RTCM or UBX stations, or from a stream.

    SIGHUP saves the state and reads the TOML file again.

    Example: ionocast broadcast network.toml --to /dev/ttyUSB0 --link lora
    """
    from formats.errors import IonocastError
    from formats.message import read_key
    from ionocast.cli.running import Console, Screen, reload_on_hang_up, stop_on_signals

    stop, reload = stop_on_signals(), reload_on_hang_up()

    from ionocast.broadcasting.jobs import Request
    from ionocast.broadcasting.service import Service, check_broadcast
    from ionocast.broadcasting.status import StatusLog

    given = {"name": link, "baud": baud, "bit_s": link_rate, "packet_bytes": packet, "duty_percent": duty}
    changes = {name: value for name, value in (given | {"dwell_s": dwell}).items() if value is not None}
    key = read_key(key_file) if key_file else None
    if check:
        print(check_broadcast(source, to=to or (), link=changes, state=state, key=key))
        return
    request = Request(
        source=source, to=to or (), link=changes, dtr=dtr, state=state, key=key, status_file=status_file,
        keep_alive_s=keep_alive, log_file=log, key_file=key_file,
        record=record, record_by=record_by, record_limit_mb=record_limit_mb,
    )  # fmt: skip
    service = Service(request, speed, stop, reload)
    if as_json and any(output.kind == "stdio" for output in service.job.outputs):
        raise IonocastError("--json and the frames cannot share standard output; use --status-file")
    console, log_lines, screen = Console(log), StatusLog(), Screen(sys.stdout)

    def show(status: "BroadcastStatus") -> None:
        console.status(str(status))
        if as_json:
            screen.write(log_lines.line(status))

    try:
        last = service.run(show)
    finally:
        console.clear()
    if as_json:
        screen.write(log_lines.line(last, stopped=True))
    screen.check()
