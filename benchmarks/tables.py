"""Writes a benchmark's figures into a page, between ``<!-- measured: NAME -->`` and ``<!-- end -->``."""

import fcntl
import re
from collections.abc import Iterable
from pathlib import Path

from formats.files.atomic import write_atomic

FIGURES = Path(__file__).parent.parent / "docs" / "figures.md"

Rows = Iterable[Iterable[object]]


def markdown(rows: Rows) -> str:
    header, *body = ([str(cell) for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def publish(page: Path = FIGURES, /, **tables: Rows) -> None:
    for name, rows in tables.items():
        text = markdown(rows)
        print(text, flush=True)
        with Path(__file__).open() as lock:  # benchmarks run side by side
            fcntl.flock(lock, fcntl.LOCK_EX)
            before, start, after = re.split(
                f"(?s)(<!-- measured: {name} -->).*?(?=<!-- end -->)", page.read_text(encoding="utf-8")
            )
            write_atomic(page, f"{before}{start}\n\n{text}\n{after}")
