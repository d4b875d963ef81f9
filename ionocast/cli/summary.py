"""``ionocast summary``."""

from pathlib import Path
from typing import Annotated

import typer


def summary(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...", help="A broadcast's recording, or its JSON Lines.", show_default=False
        ),
    ],
    start: Annotated[str | None, typer.Option(metavar="TIME", help="In UTC, like 2024-03-20T18:00.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Likewise.")] = None,
    hours: Annotated[float | None, typer.Option(metavar="N", help="The hours up to --end, or now.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an HTML page with plots.")
    ] = None,
) -> None:
    """Sum up how a broadcast went: uptime, outages, verdicts, errors and air time.

    Example: ionocast summary /var/lib/ionocast/record --hours 12 --report night.html
    """
    from ionocast.broadcasting import summing_up
    from ionocast.cli.printing import harmless

    result = summing_up.summary(logs, start=start, end=end, hours=hours, report=report)
    print("\n".join(map(harmless, str(result).split("\n"))))
