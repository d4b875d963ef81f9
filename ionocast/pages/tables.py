"""Tables of text, for a terminal, a page or a notebook."""

from html import escape
from itertools import groupby
from typing import NamedTuple

from formats.gnss.time import iso_time


class TextTable(NamedTuple):
    title: str
    head: list[list[str]]
    rows: list[list[str]]
    remarks: list[str]
    stressed: tuple[str, ...] = ()
    """The rows that a page sets in bold."""


def number(value: float | None, pattern: str = "{:.2f}") -> str:
    return "-" if value is None else pattern.format(value)


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, "{:.1f} %")


def clock_text(time_s: float) -> str:
    return iso_time(time_s)[11:16]


def span_text(first_s: float, last_s: float) -> str:
    first, last = (iso_time(time_s)[:16].replace("T", " ") for time_s in (first_s, last_s))
    return f"{first} to {last.removeprefix(first[:11])}"


def as_text(table: TextTable) -> str:
    over, head = table.head
    full = [row for row in (head, *table.rows) if len(row) == len(head)]
    widths = [max(6, *(len(row[column]) for row in full)) for column in range(len(head))]
    widths[0] = max(len(row[0]) for row in (head, *table.rows))
    groups = ""
    for column, title in enumerate(over):
        groups = groups.ljust(sum(widths[:column]) + 2 * column) + title if title else groups
    lines = [
        "  ".join(
            [row[0].ljust(widths[0]), *(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=False))]
        )
        for row in (head, *table.rows)
    ]
    return "\n".join([table.title, groups.rstrip(), *lines, *table.remarks])


def as_html(table: TextTable, *, scrolls: bool = True) -> str:
    over, head = table.head
    titles = [next((title for title in over[column::-1] if title), "") for column in range(len(over))]
    lines = [
        "".join(
            f'<th colspan="{len(list(run))}">{escape(title.strip())}</th>' for title, run in groupby(titles)
        )
    ]
    lines = lines if any(over) else []
    lines.append("".join(f"<th>{escape(cell)}</th>" for cell in head))
    body = []
    for name, *cells in table.rows:
        span = f' colspan="{len(head) - 1}"' if len(cells) < len(head) - 1 else ""
        opening = '<tr class="ours">' if name in table.stressed else "<tr>"
        body.append(
            f"{opening}<td>{escape(name)}</td>" + "".join(f"<td{span}>{escape(c)}</td>" for c in cells)
        )
    return (
        f'<p class="caption">{escape(table.title)}</p>'
        f'<div class="wide"><table><thead><tr>{"<tr>".join(lines)}</thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>"
        + '<p class="scroll-hint">A wide table scrolls sideways.</p>' * scrolls
        + "".join(f'<p class="remark">{escape(remark)}</p>' for remark in table.remarks)
    )
