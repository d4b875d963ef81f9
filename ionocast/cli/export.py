"""``ionocast export``."""

from pathlib import Path
from typing import Annotated

import typer

from ionocast.cli.options import KeyFile, Output, Stream


def export(
    stream: Stream,
    format: Annotated[str, typer.Option(metavar="NAME", help="ionex, ssr, klobuchar or ubx.")],
    output: Output,
    navigation: Annotated[
        list[Path] | None,
        typer.Option(metavar="NAV", help="Orbits, so that per-satellite corrections count too. Repeatable."),
    ] = None,
    interval: Annotated[
        int | None, typer.Option(metavar="SECONDS", help="Between maps (300) or SSR messages (60).")
    ] = None,
    sender: Annotated[int | None, typer.Option(help="Take only this sender's frames.")] = None,
    key_file: KeyFile = None,
) -> None:
    """Convert a stream for stock software and receivers.

    For RTKLIB, an IONEX file's name must end like .24i.
    """
    from formats.message import read_key
    from ionocast import exports

    content = exports.export(
        stream,
        output,
        format=format,
        navigation=navigation or None,
        interval_s=interval,
        key=read_key(key_file),
        sender=sender,
    )
    typer.echo(f"Wrote {len(content):,} bytes to {output}", err=True)
