"""``ionocast demo``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ] = Path("ionocast-demo"),
) -> None:
    """Run the whole flow on a simulated network; no other file is needed.

    Example: ionocast demo -o ionocast-demo
    """
    from ionocast.simulation.demonstration import TRACKS, USER, demonstrate, summary

    evaluation, drive = demonstrate(output)
    network, stream, rays, delays, report, kit = (
        shlex.quote(str(output / name))
        for name in ("network", "stream.bin", "network/truth.csv", "delays.csv", "report.html", "firmware")
    )
    *tracks, truth, page = (
        shlex.quote(str(output / "rover" / name)) for name in (*TRACKS, "truth.csv", "drive.html")
    )
    print(f"""{summary(evaluation, drive)}

Open {report} for maps, plots and all figures. To try next:

  ionocast score {tracks[0]} {tracks[-1]} --truth {truth} --report {page}
      the drive from above, and its errors
  ionocast decode {stream}
      what each frame says
  ionocast delay {stream} {rays} > {delays}
      what a receiver computes, beside the simulated truth
  ionocast evaluate {network} --hold-out {USER} --rate 4
      the same on a link of 4 bit/s
  ionocast firmware {kit}
      the receiver's sources, for your own firmware

For real figures, give `ionocast evaluate` a day of RINEX files from your region.""")
