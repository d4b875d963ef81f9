"""``ionocast health``."""

from pathlib import Path
from typing import Annotated

import typer


def health(
    status_file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A --status-file, or a broadcast's JSON Lines.", show_default=False
        ),
    ],
    max_age: Annotated[float, typer.Option(metavar="SECONDS", help="An older status means down.")] = 60.0,
    degraded_ok: Annotated[
        bool, typer.Option("--degraded-ok", help="Exit with 0 as long as users get corrections.")
    ] = False,
) -> None:
    """Say whether a running broadcast, receive, bridge or live locate is well.

    The exit status is 0 for ok, 1 for degraded, 2 for down and 3 for unknown.

    Example: ionocast health /run/ionocast/status.json
    """
    from ionocast.links.health import check_health

    verdict = check_health(status_file, max_age_s=max_age)
    print(verdict)
    raise typer.Exit(0 if degraded_ok and verdict.level == "degraded" else verdict.exit_status)
