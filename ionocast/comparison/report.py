"""Scores as a page: the tracks from above, their errors against time, and the distribution of those."""

from functools import partial
from itertools import cycle

from formats.files.atomic import write_atomic
from formats.files.unpacking import PathLike
from ionocast.comparison.results import Scores, only_horizontal, table_of, trace_of
from ionocast.pages import page, tracks
from ionocast.pages.drawing import Panel, oblong
from ionocast.pages.tables import as_html


def write_report(path: PathLike, scores: Scores) -> None:
    horizontal = only_horizontal(scores)
    traces, table = list(map(trace_of, scores.tracks)), table_of(scores)
    above = [_panel("The tracks", partial(tracks.from_above, traces, scores._truth_m, "truth"))]
    if len(scores._truth_m) > 1:
        above.append(_panel("Each fix less the truth", partial(tracks.scatter, traces)))
    else:
        best = min(range(len(traces)), key=lambda index: scores.tracks[index].rms_horizontal_m)
        closer = _panel("The closest track", partial(tracks.scatter, [traces[best]]))
        closer.figure.axes[0].lines[-1].set_color(tracks.COLOURS[best % len(tracks.COLOURS)])
        above += [closer] * (len(traces) > 1)
    sizes = [
        _panel("Against time", partial(tracks.by_time, traces, horizontal)),
        _panel("Distribution", partial(tracks.distribution, traces, horizontal)),
    ]
    each = [_panel(trace.name, partial(tracks.by_axis, trace)) for trace in traces]
    parts = [
        page.paragraph(f"Against {scores.truth}. {scores.remarks[0]}"),
        *(page.paragraph(text, "warning") for text in table.remarks if text != scores.remarks[0]),
        '<div class="panels">',
        _bars(scores, "rms_3d_m", "3-D RMS, m"),
        _bars(scores, "rms_horizontal_m", "Horizontal RMS, m"),
        "</div>",
        page.section("From above", "A dot for each fix.", "oblongs", above),
        page.section("Errors", "The distance of each fix from the truth.", "oblongs", sizes),
        page.section("East, north and up", "Each track less the truth, on its own scale.", "oblongs", each),
        "<h2>All figures</h2>",
        as_html(table._replace(remarks=[])),
    ]
    write_atomic(path, page.page("ionocast score", _verdict(scores, horizontal), parts))


def _verdict(scores: Scores, horizontal: bool) -> str:
    figure, kind = ("rms_horizontal_m", "horizontal") if horizontal else ("rms_3d_m", "3-D")
    (best_m, best), *others = sorted((getattr(track, figure), track.name) for track in scores.tracks)
    rivals = " and ".join(f"{error_m:.2f} m for {name}" for error_m, name in others[:2])
    return f"{best} is {best_m:.2f} m from the truth, in {kind} RMS" + f", against {rivals}" * bool(others)


def _bars(scores: Scores, figure: str, title: str) -> str:
    rows = zip(scores.tracks, cycle(tracks.COLOURS))
    known = [(track.name, getattr(track, figure), colour, False) for track, colour in rows]
    return page.bars(title, [row for row in known if row[1] is not None])


def _panel(title: str, plot: tracks.Plot) -> Panel:
    figure, axes = oblong("", "")
    plot(axes)
    return Panel(title, figure)
