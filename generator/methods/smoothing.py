"""Delays along an arc, replaced by a polynomial whose degree follows the arc's length.

After a paper of the Kharkiv National University of Radio Electronics, 2011: tables 1 and 2, and their search.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from formats.arrays import Floats, Ints
from generator.bases import solve

MAX_ARC_S = 10 * 3600
SEARCH_STEP_S = 1000


@dataclass(frozen=True)
class DegreeTable:
    """Degree 1 serves arcs up to ``limits_s[0]``, degree 2 up to the next limit, and so on."""

    limits_s: tuple[int, ...]

    def degree(self, span_s: float) -> int:
        return 1 + int(np.searchsorted(self.limits_s, span_s))


ONE_RECEIVER = DegreeTable((3000, 9000, 14_000, 17_000))
BETWEEN_RECEIVERS = DegreeTable((2000, 3000, 16_000))


def split_arcs(time_s: Floats, sat: Ints, step_s: float) -> list[Ints]:
    """The rows of each unbroken pass, in order of time. One of over ten hours is cut into parts."""
    order = np.lexsort((time_s, sat)).astype(np.int64)
    breaks = np.flatnonzero((np.diff(sat[order]) != 0) | (np.diff(time_s[order]) > 1.5 * step_s)) + 1
    passes = np.split(order, breaks) if len(order) else []
    return [
        part for rows in passes for part in np.array_split(rows, int(np.ptp(time_s[rows]) // MAX_ARC_S) + 1)
    ]


def smoothed(time_s: Floats, values: Floats, degree: int) -> Floats:
    """The least-squares polynomial at the same times, on Legendre polynomials of scaled time."""
    scaled = 2 * (time_s - time_s[0]) / (np.ptp(time_s) or 1.0) - 1
    design = np.asarray(legvander(scaled, min(degree, len(time_s) - 1)), dtype=float)
    return values - solve(design, values, roughness=np.zeros(design.shape[1])).residuals


def search_degrees(time_s: Floats, values: Floats, arcs: Sequence[Ints], top_degree: int) -> DegreeTable:
    """For each length, the lowest degree whose worst RMS is under the longest arcs' at the top degree.

    Arcs are cut into pieces of each length, from both ends so that rising and setting both count.
    """

    def residual_rms(rows: Ints, degree: int) -> float:
        return float(np.std(values[rows] - smoothed(time_s[rows], values[rows], degree)))

    spans_s = np.array([np.ptp(time_s[rows]) for rows in arcs])
    longest = [rows for rows, span_s in zip(arcs, spans_s, strict=True) if span_s >= 0.8 * spans_s.max()]
    level = max(residual_rms(rows, top_degree) for rows in longest) + 1e-9
    limits_s: list[int] = []
    for length_s in range(SEARCH_STEP_S, int(spans_s.max()) + 1, SEARCH_STEP_S):
        pieces = [
            rows[from_end_s // length_s == piece]
            for rows in arcs
            for from_end_s in (time_s[rows] - time_s[rows[0]], time_s[rows[-1]] - time_s[rows])
            for piece in range(int(from_end_s.max() // length_s))
        ]
        pieces = [rows for rows in pieces if len(rows)]
        while len(limits_s) + 1 < top_degree and any(
            residual_rms(rows, len(limits_s) + 1) > level for rows in pieces
        ):
            limits_s.append(length_s - SEARCH_STEP_S)
        if len(limits_s) + 1 == top_degree:
            break
    return DegreeTable(tuple(limits_s))


def steps_and_kinks(values: Floats, arcs: Sequence[Ints]) -> tuple[float, float]:
    """The largest jump in value, and in slope per sample, that the trend on both sides does not explain."""
    step, kink = 0.0, 0.0
    for rows in arcs:
        changes = np.diff(values[rows])
        if len(changes) >= 7:
            # A median over five changes follows a trend and a kink, and leaves a lone jump standing.
            trend = np.median(np.lib.stride_tricks.sliding_window_view(changes, 5), axis=1)
            step = max(step, float(np.abs(changes[2:-2] - trend).max()))
            kink = max(kink, float(np.abs(np.diff(trend, 2)).max()))
    return step, kink
