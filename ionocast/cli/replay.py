"""``ionocast replay``."""

from pathlib import Path
from typing import Annotated

import typer


def replay(
    routes: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE=ADDRESS...",
            help="A log, RINEX, a stream or a live stream's address; and a serial port, udp://, tcp://, "
            "listen://, ntrip://, file:PATH or -.",
            show_default=False,
        ),
    ],
    speed: Annotated[float, typer.Option(metavar="FACTOR", help="Times real time; inf for no pacing.")] = 1.0,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Skip what is earlier; GPS time.")] = None,
    navigation: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Ephemerides, for RINEX sent as RTCM 3.")
    ] = None,
    link: Annotated[
        str | None, typer.Option(metavar="NAME", help="Give the radio this link's air time, like e32.")
    ] = None,
    loss: Annotated[float, typer.Option(metavar="PERCENT", help="Frames that the radio loses.")] = 0.0,
    delay: Annotated[float, typer.Option(metavar="SECONDS", help="The radio's delay.")] = 0.0,
    outage: Annotated[
        list[str] | None,
        typer.Option(metavar="START,LENGTH", help="A dead radio, in seconds from the beginning. Repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed loses the same frames.")] = 0,
    baud: Annotated[int, typer.Option(metavar="BIT_S", help="The serial ports' speed.")] = 115_200,
) -> None:
    """Play logs and streams to ports and sockets, in step, through a bad radio.

    Example: ionocast replay rover.ubx=/dev/ttyUSB0 stream.bin=/dev/ttyUSB1 --loss 20 --outage 600,120
    """
    from formats.errors import IonocastError, notes
    from ionocast.cli.running import Console, stop_on_signals

    stop = stop_on_signals()

    from ionocast import replaying
    from ionocast.places import parse_numbers

    pairs = [route.partition("=")[::2] for route in routes]
    for route, pair in zip(routes, pairs, strict=True):
        if not all(pair):
            raise IonocastError(
                f"{route} is not SOURCE=ADDRESS; write it like rover.ubx=udp://127.0.0.1:5000"
            )
    outages = [parse_numbers(text) for text in outage or ()]
    if any(len(numbers) != 2 for numbers in outages):
        raise IonocastError("--outage takes a start and a length in seconds, like 600,120")
    console = Console(None)
    try:
        last = replaying.replay(
            pairs, speed=speed, start=start, navigation=navigation or (), link=link, loss_percent=loss,
            delay_s=delay, outages_s=[(after_s, length_s) for after_s, length_s in outages], seed=seed,
            baud=baud, on_status=None if speed == float("inf") else lambda now: console.status(str(now)),
            stop=stop,
        )  # fmt: skip
    finally:
        console.clear()
    notes.info(str(last))
