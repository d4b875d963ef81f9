from pathlib import Path
from typing import Annotated

import typer

from ionocast.cli import options


def generate(
    inputs: options.Inputs,
    output: options.Output,
    model: options.Model = "polynomial",
    rate: options.Rate = 30.0,
    max_frame: options.MaxFrame = 240,
    reach_km: options.Reach = 300.0,
    degree: options.Degree = None,
    time_order: options.TimeOrder = None,
    ridge: options.Ridge = None,
    satellite_terms: options.SatelliteTerms = True,
    group_delay_repair: options.GroupDelayRepair = True,
    ranges: Annotated[bool, typer.Option("--ranges/--no-ranges", help="Send range corrections too.")] = True,
    carrier: options.Carrier = True,
    anchor: options.Anchor = None,
    antex: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Antenna calibrations; it may be among the inputs too."),
    ] = None,
    burst_s: options.Burst = None,
    sender: options.Sender = 0,
    key_file: options.KeyFile = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Go on from what this file holds, and update it.")
    ] = None,
    bounds: Annotated[
        str | None, typer.Option(metavar="S,N,W,E", help="The region to serve from a map or a table.")
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="ISO", help="One moment of a map, or the time of a table that has none."),
    ] = None,
    interpolation: Annotated[
        str, typer.Option(metavar="RULE", help="Between maps: nearest, linear or rotated.")
    ] = "rotated",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Make a correction stream from reference stations, or from maps or tables of vertical TEC.

    Example: ionocast generate stations/ --rate 8 -o stream.bin
    """
    from formats.message import read_key
    from ionocast import generation

    settings = generation.Settings(
        model=model,
        rate_bit_s=rate,
        max_frame_bytes=max_frame,
        reach_km=reach_km,
        degree=degree,
        time_order=time_order,
        ridge=ridge,
        satellite_terms=satellite_terms,
        group_delay_repair=group_delay_repair,
        ranges=ranges,
        carrier=carrier,
        anchor=anchor,
        burst_s=burst_s,
        sender=sender,
        key=read_key(key_file),
    )
    generation.generate(
        inputs,
        output,
        settings=settings,
        state=state,
        bounds=bounds,
        time=time,
        interpolation=interpolation,
        workers=workers,
        scheduler=scheduler,
        antex=antex,
    )
