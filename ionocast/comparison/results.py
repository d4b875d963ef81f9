"""The scores of some tracks: as figures, text, columns and plots."""

from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from formats.arrays import Floats
from formats.files.unpacking import PathLike
from ionocast.comparison.positions import Positions
from ionocast.notebook import Columns, Tabular, time_columns
from ionocast.pages.tables import TextTable, as_html, as_text, number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ionocast.pages.tracks import Trace

_TITLES = {
    "rms_3d_m": ("3-D, m", "RMS"),
    "median_3d_m": ("", "median"),
    "p95_3d_m": ("", "95 %"),
    "max_3d_m": ("", "most"),
    "rms_horizontal_m": ("horizontal, m", "RMS"),
    "p95_horizontal_m": ("", "95 %"),
    "rms_vertical_m": ("up, m", "RMS"),
    "within_three_sigma": ("within", "3 sigma"),
    "carrier_fixed": ("integers", "fixed"),
    "first_fixed_s": ("", "after, s"),
    "wrong_fixes": ("", "wrong"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class TrackScore(Tabular):
    """One track's errors. A figure that cannot be had is None, and ``remarks`` say why.

    Its ``columns()`` and ``to_dataframe()`` have a row for each epoch that was scored.
    """

    name: str
    rms_3d_m: float | None
    median_3d_m: float | None
    p95_3d_m: float | None
    max_3d_m: float | None
    rms_horizontal_m: float
    median_horizontal_m: float
    p95_horizontal_m: float
    rms_vertical_m: float | None
    mean_east_m: float
    mean_north_m: float
    mean_up_m: float | None
    epochs: int
    """Scored: within the span, with a fix and a truth."""
    epochs_without_fix: int
    epochs_without_truth: int
    within_three_sigma: float | None
    """The share of errors within three times the track's own 3-D sigma."""
    carrier_fixed: float | None
    """The share of the scored epochs with fixed integers; None if the track claims no carrier solution."""
    first_fixed_s: float | None
    """From the track's first row, whatever the span."""
    wrong_fixes: int | None
    """Epochs with fixed integers that are over 0.3 m from the truth."""
    format: str
    remarks: tuple[str, ...]
    error_enu_m: Floats = field(repr=False)
    _scored: Positions = field(repr=False)

    @property
    def time_s(self) -> Floats:
        return self._scored.time_s

    def as_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def columns(self) -> Columns:
        return {
            **time_columns(self.time_s),
            **dict(zip(("east_m", "north_m", "up_m"), self.error_enu_m.T, strict=True)),
            "horizontal_m": np.linalg.norm(self.error_enu_m[:, :2], axis=1),
            "error_3d_m": np.linalg.norm(self.error_enu_m, axis=1),
            "sigma_m": self._scored.sigma_m,
            "carrier": self._scored.carrier,
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Its errors from above and against time; also saved, if ``path`` ends in .png, .svg or .pdf."""
        from ionocast.pages import tracks

        trace = trace_of(self)
        plots: dict[str, tracks.Plot] = {
            "Errors from above": partial(tracks.scatter, [trace]),
            "Errors against time": partial(tracks.by_axis, trace),
        }
        return tracks.side_by_side(plots, path)

    def __str__(self) -> str:
        whole = "" if self.rms_3d_m is None else f"{self.rms_3d_m:.3f} m in 3-D and "
        return f"{self.name}: {whole}{self.rms_horizontal_m:.3f} m horizontally, RMS of {self.epochs:,} fixes"


@dataclass(frozen=True, kw_only=True, eq=False)
class Scores(Tabular):
    """``str()`` is the command's table. ``columns()`` and ``to_dataframe()`` have a row for each track."""

    tracks: tuple[TrackScore, ...]
    truth: str
    """What they were scored against, in words."""
    remarks: tuple[str, ...]
    _truth_m: Floats = field(repr=False)

    def as_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        tracks = [track.as_dict() for track in self.tracks]
        return {"tracks": tracks, "truth": self.truth, "remarks": self.remarks}

    def columns(self) -> Columns:
        rows = [track.as_dict() for track in self.tracks]
        return {
            name: np.array([np.nan if row[name] is None else row[name] for row in rows])
            for name in rows[0]
            if name != "remarks"
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The tracks from above, and their errors; also saved, if ``path`` ends in .png, .svg or .pdf."""
        from ionocast.pages import tracks

        traces, horizontal = list(map(trace_of, self.tracks)), only_horizontal(self)
        plots: dict[str, tracks.Plot] = {
            "From above": partial(tracks.from_above, traces, self._truth_m, "truth"),
            "Errors against time": partial(tracks.by_time, traces, horizontal),
            "Their distribution": partial(tracks.distribution, traces, horizontal),
        }
        return tracks.side_by_side(plots, path)

    def __str__(self) -> str:
        return as_text(table_of(self))

    def _repr_html_(self) -> str:
        return as_html(table_of(self), scrolls=False)


def only_horizontal(scores: Scores) -> bool:
    """Whether some track has no 3-D figures, so that all must be compared without heights."""
    return any(track.rms_3d_m is None for track in scores.tracks)


def trace_of(track: TrackScore) -> "Trace":
    from ionocast.pages.tracks import Trace

    return Trace(track.name, track.time_s, track._scored.ecef_m, track.error_enu_m, track._scored.sigma_m)


def table_of(scores: Scores) -> TextTable:
    def cell(column: str, value: float | None) -> str:
        if column in ("within_three_sigma", "carrier_fixed"):
            return percent(value)
        return number(value, "{:.3f}" if column.endswith("_m") else "{:,.0f}")

    shown = [name for name in _TITLES if any(getattr(track, name) is not None for track in scores.tracks)]
    head = [
        ["", "", *(_TITLES[name][0] for name in shown)],
        ["", "fixes", *(_TITLES[name][1] for name in shown)],
    ]
    rows = [
        [track.name, f"{track.epochs:,}", *(cell(name, getattr(track, name)) for name in shown)]
        for track in scores.tracks
    ]
    remarks = [f"{track.name}: {remark}" for track in scores.tracks for remark in track.remarks]
    return TextTable(f"Errors against {scores.truth}", head, rows, [*remarks, *scores.remarks])
