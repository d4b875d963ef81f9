"""Writes a benchmark's figures into its page, between ``<!-- measured: NAME -->`` and ``<!-- end``."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from formats.atomic import write_atomic

Rows = Iterator[Iterable[object]]


def markdown(rows: Rows) -> str:
    header, *body = ([str(cell) for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def publish(page: Path, name: str, text: str) -> None:
    print(text, flush=True)
    before, start, _, after = re.split(
        f"(?s)(<!-- measured: {name} -->\n)(.*?)(?=<!-- end)", page.read_text()
    )
    write_atomic(page, before + start + text + after)
