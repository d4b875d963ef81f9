"""Range corrections that are about to go out, as a receiver at each station would apply them."""

from dataclasses import replace

import numpy as np

from formats.arrays import Floats
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.message.frames import RANGE_STEP_M, RangeCorrections
from generator.groups import group_median
from generator.quality.policy import RANGE_SIGMA
from generator.ranges.estimator import Followed, RangeEstimator
from generator.ranges.offsets import WET
from generator.ranges.rays import Rays

_LARGEST_SIGMA_M = 100.0


def checked(
    body: RangeCorrections, now: Followed, ionosphere_tecu: Floats, estimator: RangeEstimator, places: Floats
) -> RangeCorrections:
    """The body, with a larger sigma for each satellite that most of its stations would find wrong.

    ``ionosphere_tecu`` is as sent, for each row; ``places`` has the message's X and Y of each station.
    """
    sigma_m, terms_m = np.full(SATELLITE_SLOTS, np.nan), np.zeros((SATELLITE_SLOTS, 3))
    for row in body.corrections:
        if row.sigma_m is not None:
            gradients = row.counts[-2:] if body.gradients else (0, 0)
            sigma_m[row.sat], terms_m[row.sat] = row.sigma_m, (row.counts[0], *gradients)
    rows, survey, at = now.rows, estimator.survey, np.column_stack([np.ones(len(places)), places])
    error_m = now.smoothed.excess_m - ionosphere_tecu * rows.m_per_tecu
    error_m -= RANGE_STEP_M * np.sum(terms_m[rows.sat] * at[now.station], axis=1)
    used = now.sound & survey.usable[now.station] & np.isfinite(error_m + sigma_m[rows.sat])
    if not used.any():
        return body
    rays = Rays(now.station, rows.sat, rows.design, error_m, now.smoothed.variance_m2, now.smoothed.age_s)
    rays, offset_m = rays.rows(used), survey.offset_m.copy()
    offset_m[:, WET] = at @ [body.zenith_m, *(body.tilt_m or (0, 0))]
    miss_m = rays.off_m(offset_m)

    # A station's own noise is no fault of the correction, and stations may stand out towards the edge.
    edge_m = body.sigma_edge_m * rays.design[:, WET] * np.hypot(*places[rays.station].T)
    allowed_m = RANGE_SIGMA.limit * np.sqrt(sigma_m[rays.sat] ** 2 + edge_m**2 + rays.variance_m2)
    beyond = group_median(rays.sat, miss_m - allowed_m, SATELLITE_SLOTS) > 0
    if not beyond.any():
        return body
    wanted_m = np.minimum(group_median(rays.sat, miss_m, SATELLITE_SLOTS), _LARGEST_SIGMA_M)
    for sat in np.flatnonzero(beyond).tolist():
        estimator.ledger.ban(now.time_s, RANGE_SIGMA, sat=sat, m=wanted_m[sat])
    raised = (
        replace(row, sigma_m=float(wanted_m[row.sat])) if beyond[row.sat] else row for row in body.corrections
    )
    return replace(body, corrections=tuple(raised))
