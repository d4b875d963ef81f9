"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Files or folders, in any order.", show_default=False)
]
Stream = Annotated[Path, typer.Argument(metavar="STREAM", help="A correction stream.", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with plots.")]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Score from this GPS time; end it in Z for UTC.")
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Score up to this time.")]
Model = Annotated[str, typer.Option(metavar="NAME", help="polynomial, cap, trapezium or kriging.")]
Rate = Annotated[float, typer.Option("--rate", metavar="BIT_S", help="The mean bit rate not to exceed.")]
MaxFrame = Annotated[int, typer.Option("--max-frame", metavar="BYTES", help="The largest frame.")]
Reach = Annotated[
    float, typer.Option("--reach-km", metavar="KM", help="How far the area reaches beyond the stations.")
]
Degree = Annotated[int | None, typer.Option(metavar="K", help="The degree, 0 to 8; chosen if not given.")]
TimeOrder = Annotated[int | None, typer.Option(help="The order in time, 0 to 3; chosen if not given.")]
Ridge = Annotated[float | None, typer.Option(metavar="ALPHA", help="Tikhonov weight; chosen if not given.")]
SatelliteTerms = Annotated[
    bool, typer.Option("--satellite-terms/--no-satellite-terms", help="Send per-satellite corrections.")
]
GroupDelayRepair = Annotated[
    bool,
    typer.Option(
        "--group-delay-repair/--no-group-delay-repair", help="Make up for a faulty broadcast group delay."
    ),
]
Carrier = Annotated[
    bool, typer.Option("--carrier/--no-carrier", help="Send carrier corrections too, from 9 bit/s on.")
]
Anchor = Annotated[
    str | None, typer.Option(metavar="NAME", help="The station whose carrier goes out at every step.")
]
Burst = Annotated[
    int | None, typer.Option(metavar="PERIOD", help="Send all in one short burst so often, in seconds.")
]
Sender = Annotated[int, typer.Option(help="The number, 0 to 255, that names this broadcaster.")]
KeyFile = Annotated[
    Path | None, typer.Option(help="A file with the authentication key in hex; or set IONOCAST_KEY.")
]
Workers = Annotated[int | None, typer.Option(help="Processes that read stations; chosen if not given.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Read stations on this Dask cluster instead.")
]
StatusFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Keep the latest status here, for `ionocast health`.")
]
