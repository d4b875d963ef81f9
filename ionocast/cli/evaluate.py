import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ionocast.cli import options


def evaluate(
    context: typer.Context,
    inputs: options.Inputs,
    hold_out: Annotated[
        str | None,
        typer.Option(metavar="STATION", help="Generate without this station and score at it; or 'all'."),
    ] = None,
    stream: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Score this stream instead; the input may have one frequency."),
    ] = None,
    true_position: Annotated[
        str | None,
        typer.Option(
            "--true-position",
            "--truth",
            metavar="X,Y,Z",
            help="Or LAT,LON,HEIGHT, or a file with the true track. By default, the mean dual-frequency fix.",
        ),
    ] = None,
    smoothing_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="Smooth the code by the carrier over this long.")
    ] = 0.0,
    solver: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="single-point, or locate for its carrier-phase filter, as a rover gets."
        ),
    ] = "single-point",
    warm_up_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="How much of the stream's start is not scored.")
    ] = 3600.0,
    start: options.Start = None,
    end: options.End = None,
    as_json: options.Json = False,
    report: options.Report = None,
    link: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep within what this link carries, such as lora-sf9.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="STATION", help="Leave this station out; may be repeated.")
    ] = None,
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
    burst_s: options.Burst = None,
    key_file: options.KeyFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Measure the gain over Klobuchar, DGPS and RTK, at a held-out station or a rover.

    Example: ionocast evaluate stations/ --hold-out ZEGV --report report.html

    Example: ionocast evaluate rover.ubx stations/ --truth 48.8403,2.4345,96.3
    """
    from formats.message import read_key
    from generator.settings import Settings
    from ionocast import evaluation

    settings = Settings(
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
        key=read_key(key_file),
    )
    # A rover has other defaults for these.
    typed: dict[str, Any] = {
        name: value
        for name, value in (("solver", solver), ("warm_up_s", warm_up_s))
        if (source := context.get_parameter_source(name)) and source.name != "DEFAULT"
    }
    result = evaluation.evaluate(
        inputs,
        hold_out=hold_out,
        stream=stream,
        settings=settings,
        true_position=true_position,
        smoothing_s=smoothing_s,
        report=report,
        workers=workers,
        scheduler=scheduler,
        link=link,
        exclude=exclude or (),
        start=start,
        end=end,
        **typed,
    )
    print(json.dumps(result.as_dict(), allow_nan=False) if as_json else result)
