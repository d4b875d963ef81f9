"""One HTML page that needs no other file and no script. The verdict comes first."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from ionocast.pages.drawing import Panel, data_url, legend_of


def page(kicker: str, verdict: str, parts: Iterable[str]) -> str:
    """``parts`` are HTML."""
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>ionocast: {escape(verdict)}</title>",
        f"<style>{files(__package__).joinpath('style.css').read_text()}</style><main>",
        f'<p class="kicker">{escape(kicker)}</p><h1>{escape(verdict)}</h1>',
    ]
    return "\n".join([*head, *filter(None, parts), "</main></html>\n"])


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def section(title: str, caption: str, shape: str, panels: Sequence[Panel], more: str = "") -> str:
    """``shape`` is ``squares``, ``thirds`` or ``oblongs``; ``more`` is HTML."""
    if not panels and not more:
        return ""
    pictures = f'<div class="{shape}">{"".join(_panel(title, panel) for panel in panels)}</div>'
    return f"<section><h2>{escape(title)}</h2>{paragraph(caption)}{pictures}{more}</section>"


def bars(title: str, rows: Sequence[tuple[str, float, str, bool]]) -> str:
    """Each row has a label, a value, a colour, and whether it is stressed."""
    longest = max([*(row[1] for row in rows), 1e-9])
    lines = [
        f'<div class="bar{" ours" * stressed}"><span>{escape(label)}</span>'
        f'<i style="width:{100 * value / longest:.1f}%;background:{colour}"></i>'
        f"<span>{value:.2f}</span></div>"
        for label, value, colour, stressed in rows
    ]
    return f'<div class="panel"><h3>{escape(title)}</h3>{"".join(lines)}</div>' if lines else ""


def _panel(section: str, panel: Panel) -> str:
    legend = "".join(
        f'<span><i class="{style}" style="color:{colour}"></i>{escape(label)}</span>'
        for label, colour, style in legend_of(panel.figure)
    )
    return (
        f"<figure><figcaption>{escape(panel.title)}</figcaption>"
        f'<img alt="{escape(section)}: {escape(panel.title)}" src="{data_url(panel.figure)}">'
        f'<p class="legend">{legend}{escape(panel.remark)}</p></figure>'
    )
