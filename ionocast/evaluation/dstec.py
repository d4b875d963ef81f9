"""The dSTEC figure: a model's change along an arc against the carrier phase's, which needs no code bias."""

import numpy as np

from formats.arrays import Bools, Floats, Ints
from generator.series import SlantTec
from ionocast.single_point import MASK_DEG

WARM_UP_S = 3600.0
SHORTEST_ARC_S = 1200.0


def scored_rays(series: SlantTec, start_s: float | None = None, warm_up_s: float = WARM_UP_S) -> SlantTec:
    """The rays above the mask and after the warm-up from ``start_s``, by default the first epoch."""
    first_s = series.time_s.min(initial=np.inf) if start_s is None else start_s
    return series.rows((series.elevation_deg >= MASK_DEG) & (series.time_s >= first_s + warm_up_s))


def reference_rows(rays: SlantTec, usable: Bools) -> Ints:
    """For each usable ray, the highest usable ray of its arc; -1 for the rest, and in short arcs."""
    reference = np.full(len(rays.arc), -1)
    rows = np.flatnonzero(usable)
    if len(rows):
        rows = rows[np.lexsort([-rays.elevation_deg[rows], rays.arc[rows]])]
        _, starts, sizes = np.unique(rays.arc[rows], return_index=True, return_counts=True)
        time_s = rays.time_s[rows]
        long = np.maximum.reduceat(time_s, starts) - np.minimum.reduceat(time_s, starts) >= SHORTEST_ARC_S
        reference[rows] = np.repeat(np.where(long, rows[starts], -1), sizes)
    return reference


def dstec_tecu(rays: SlantTec, model_tecu: Floats) -> Floats:
    """Model less phase, less the same at the arc's highest elevation. NaN in, or a short arc, gives NaN."""
    misfit_tecu = model_tecu - rays.phase_tecu
    reference = reference_rows(rays, np.isfinite(misfit_tecu))
    return np.where(reference >= 0, misfit_tecu - misfit_tecu[reference], np.nan)
