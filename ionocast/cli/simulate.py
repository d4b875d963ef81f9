"""``ionocast simulate``."""

from pathlib import Path
from typing import Annotated

import typer

from formats.errors import IonocastError


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    stations: Annotated[int, typer.Option(metavar="N", help="How many; S001 is in the middle.")] = 8,
    hours: Annotated[float, typer.Option(metavar="H", help="The length of the run.")] = 6.0,
    scenario: Annotated[str, typer.Option(metavar="NAME", help="quiet, storm or equatorial.")] = "quiet",
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same files.")] = 0,
    systems: Annotated[
        str, typer.Option(metavar="LETTERS", help="G GPS, R GLONASS, E Galileo, C BeiDou, J QZSS.")
    ] = "GRECJ",
    centre: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="In degrees; by the scenario if not given.")
    ] = None,
    spread_km: Annotated[float, typer.Option(metavar="KM", help="The network's radius.")] = 150.0,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In GPS time; by the scenario if not given.")
    ] = None,
    interval: Annotated[int, typer.Option(metavar="SECONDS", help="The time between epochs.")] = 30,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME:KIND",
            help="Spoil a station (position, bias-jump, slips) or a satellite like G05 "
            "(clock-jump, clock-drift, ephemeris, unhealthy). Repeatable.",
        ),
    ] = None,
    truth: Annotated[bool, typer.Option(help="Write the true slant TEC.")] = True,
    rtcm: Annotated[bool, typer.Option("--rtcm", help="Also write each station as RTCM 3.")] = False,
    rover: Annotated[
        str | None,
        typer.Option(metavar="MOTION", help="Add a cheap module: stand, walk, drive or a track file."),
    ] = None,
    rover_sky: Annotated[str, typer.Option(metavar="NAME", help="open or town.")] = "open",
    rover_minutes: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="It logs the run's last 30, or the whole track.")
    ] = None,
    rover_km: Annotated[float, typer.Option(metavar="KM", help="How far from S001 it starts.")] = 3.0,
    rover_hz: Annotated[int, typer.Option(metavar="HZ", help="Its epochs a second.")] = 1,
) -> None:
    """Write a simulated network, a moving user if you wish, and the truth.

    Example: ionocast simulate -o storm --scenario storm --stations 4 --hours 2
    """
    from ionocast import simulation
    from ionocast.places import parse_place

    faults = {name.upper(): kind for name, _, kind in (text.partition(":") for text in fault or ())}
    if len(faults) < len(fault or ()):
        raise IonocastError("--fault names a station or satellite twice; give each one fault")
    paths = simulation.simulate(
        output,
        stations=stations,
        hours=hours,
        scenario=scenario,
        seed=seed,
        systems=systems,
        centre_deg=None if centre is None else parse_place("centre_deg", centre)[:2],
        spread_km=spread_km,
        start=start,
        interval_s=interval,
        faults=faults,
        truth=truth,
        rtcm=rtcm,
        rover=rover,
        rover_sky=rover_sky,
        rover_minutes=rover_minutes,
        rover_km=rover_km,
        rover_hz=rover_hz,
    )
    print(f"Simulated {hours:g} h, scenario {scenario}: {len(paths)} files in {output}")
