import json
from pathlib import Path
from typing import Annotated

import typer

from ionocast.cli import options


def score(
    tracks: Annotated[
        list[Path],
        typer.Argument(metavar="TRACK...", help="CSV, NMEA, GPX, RTKLIB's .pos, or a module's UBX log."),
    ],
    truth: Annotated[
        str,
        typer.Option(metavar="X,Y,Z", help="Or LAT,LON,HEIGHT, or a file with a reference track."),
    ],
    start: options.Start = None,
    end: options.End = None,
    warm_up_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="How much of each track's start is not scored.")
    ] = 0.0,
    geoid_m: Annotated[
        float | None, typer.Option(metavar="METRES", help="The geoid's height, for heights above sea level.")
    ] = None,
    max_gap_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="The longest gap of the truth to interpolate over.")
    ] = 2.0,
    as_json: options.Json = False,
    report: options.Report = None,
) -> None:
    """Compare any tracks with a surveyed mark or a reference track.

    Example: ionocast score track.csv rtklib.pos rover.ubx --truth 48.8403,2.4345,103.2 --report score.html
    """
    from ionocast import comparison

    scores = comparison.score(
        tracks,
        truth,
        start=start,
        end=end,
        warm_up_s=warm_up_s,
        geoid_m=geoid_m,
        max_gap_s=max_gap_s,
        report=report,
    )
    print(json.dumps(scores.as_dict(), allow_nan=False) if as_json else scores)
