"""A range estimate as frames: which satellites and terms, how finely, and with what sigmas."""

import math
from dataclasses import replace

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import L1_M_PER_TECU
from formats.gnss.satellites import GLONASS, system_of
from formats.message.fields import LEAST_SIGMA_M, code_bits
from formats.message.frames import (
    MAX_COUNT,
    MAX_SLOPE_COUNT,
    RANGE_RATE_S,
    RANGE_STEP_M,
    ZENITH_STEP_M,
    RangeCorrection,
    RangeCorrections,
)
from formats.message.layout import RANGE_SPAN, SATELLITE_ORDER, TILT, overhead_bytes, ranges_header_bits
from formats.message.range_payload import row_bits
from generator.encoder.region import Region
from generator.geometry import distance_km
from generator.range_model import troposphere_mapping
from generator.ranges.estimator import Estimate
from generator.settings import STEP_S, Settings

RECEIVER_PLACES = 40
VALID_ROUNDS = 4
"""With a fifth of all frames lost, a satellite is then without a correction for 0.2 % of the time."""
USUAL_ROW_BITS = 25
LONGEST_ROUND_S, LEAST_SATELLITES = 330, 14
"""On a slow link the least useful satellites are left out, to keep the others' corrections this fresh."""
# The steps, in counts: 3 cm for a value, and 6 cm for a rate over ten minutes or for a gradient.
VALUE_COUNTS, SLOPE_COUNTS = 2, 4
RATES_FROM_S = 240  # over a shorter interval, a rate gains less than its bits would in fresher values
LEAST_GRADIENT_M, LEAST_TILT_M = 0.08, 0.01  # at the rim; smaller ones are not worth their bits
LEAN_M = 0.5
"""A receiver without a satellite's own ionospheric terms must refuse its range, if those are larger."""
LARGEST_SIGMA_M = 20.0

# What a user's sigma gains over a station's. The sizes are from held-out stations 8 to 700 km away.
ROUGHNESS_FACTOR = 5.0  # times the ionosphere's second difference: what it does before the next correction
INSIDE_WAVES, OUTSIDE_WAVES = 0.5, 1.9  # times its small structure: 300 km from a station, inside and out
WAVES_KM, WAVES_MEMORY_S = 300.0, 8 * 3600  # an equatorial evening is calm at one place and not at the next
COLD_FACTOR, COLD_S = 2.0, 1200  # the ionosphere's gradients take this long to learn
WEATHER_M, WEATHER_KM = 0.04, 500.0
GROWTH_M, GROWTH_WAVES = 0.12, 1.0


class RangeFramer:
    def __init__(self, settings: Settings, bytes_s: float) -> None:
        self._frame_bytes, self._overhead_bytes = (
            settings.frame_bytes,
            overhead_bytes(settings.key is not None),
        )
        round_s = settings.burst_s or LONGEST_ROUND_S
        affordable = (n for n in range(RECEIVER_PLACES, 0, -1) if self.bytes_for(n) <= bytes_s * round_s)
        self._most_satellites = max(next(affordable, 0), LEAST_SATELLITES)
        self._peak_waves_m, self._warm_from_s, self._time_s = 0.0, 0, 0

    def bytes_for(self, satellites: int) -> float:
        """About what so many satellites take."""
        header_bytes = self._overhead_bytes + ranges_header_bits(terms=2, tilted=False) / 8
        table_bytes = satellites * USUAL_ROW_BITS / 8
        return table_bytes + header_bytes * math.ceil(table_bytes / (self._frame_bytes - header_bytes))

    def follow_waves(self, time_s: int, waves_tecu: float) -> None:
        if time_s - self._time_s > COLD_S:
            self._warm_from_s = time_s
        kept = math.exp(-abs(time_s - self._time_s) / WAVES_MEMORY_S)
        self._peak_waves_m, self._time_s = max(waves_tecu * L1_M_PER_TECU, kept * self._peak_waves_m), time_s

    def body(
        self, estimate: Estimate, marked: Ints, own_m: Floats, region: Region, interval_s: int
    ) -> RangeCorrections:
        """All satellites, even if that is too long for a frame. ``own_m`` is by satellite number."""
        area, marked = region.area, marked[:RECEIVER_PLACES]
        most = min(self._most_satellites, RECEIVER_PLACES - len(marked))
        estimate = estimate.rows(_most_useful(estimate, area.mask_deg, most))
        counts, rates, gradients = _terms(estimate, area.radius_km, interval_s)
        sigma_m, edge_m, growth_m = self._sigmas_m(estimate, region, interval_s)
        leans = np.abs(own_m[estimate.sats]) > LEAN_M
        columns = estimate.sats.tolist(), sigma_m.tolist(), estimate.ephemeris.tolist()
        rows = list(map(RangeCorrection, *columns, map(tuple, counts.tolist()), leans.tolist()))
        rows += [RangeCorrection(sat, None, 0, (0,) * counts.shape[1]) for sat in marked.tolist()]

        tilt_steps = np.clip(
            np.rint(estimate.tilt_m_km * area.radius_km / ZENITH_STEP_M), TILT.least, TILT.most
        )
        east_m, north_m = (tilt_steps * ZENITH_STEP_M).tolist()
        return RangeCorrections(
            area=area,
            valid_s=int(min(VALID_ROUNDS * interval_s + STEP_S, RANGE_SPAN.most * RANGE_SPAN.unit)),
            sigma_edge_m=edge_m,
            sigma_growth_m=growth_m,
            zenith_m=estimate.zenith_m,
            tilt_m=(east_m, north_m) if math.hypot(east_m, north_m) >= LEAST_TILT_M else None,
            rates=rates,
            gradients=gradients,
            corrections=tuple(sorted(rows, key=lambda row: row.sat)),
        )

    def _sigmas_m(self, estimate: Estimate, region: Region, interval_s: int) -> tuple[Floats, float, float]:
        """Each satellite's, for the core's loneliest user; and the edge and the growth."""
        waves_m = self._peak_waves_m * (
            1 + COLD_FACTOR * math.exp((self._warm_from_s - self._time_s) / COLD_S)
        )
        core_km, rim_km = (float(distance_km(at, region.stations).min()) for at in region.loneliest.unit)
        core_m = _unseen_m(core_km, INSIDE_WAVES * waves_m)
        # The edge term is a straight line, and the error rises fastest near the stations: hence its factor.
        edge_m = _unseen_m(max(rim_km - core_km, 0), OUTSIDE_WAVES * waves_m)
        variance_m2 = estimate.variance_m2 + estimate.wander_m2_s * interval_s / 2
        variance_m2 += (core_m * troposphere_mapping(estimate.elevation_deg)) ** 2
        variance_m2 += ROUGHNESS_FACTOR**2 * estimate.roughness_m2
        growth_m = math.hypot(GROWTH_M, GROWTH_WAVES * waves_m)
        sigma_m = np.minimum(np.sqrt(variance_m2), LARGEST_SIGMA_M)
        return sigma_m, min(max(edge_m, LEAST_SIGMA_M), LARGEST_SIGMA_M), min(growth_m, LARGEST_SIGMA_M)

    def packed(
        self, whole: RangeCorrections, wanted: Bools | None = None, most_bytes: float = math.inf
    ) -> tuple[list[RangeCorrections], int]:
        """Its rows, or the wanted ones, in frames that the link takes; and the bytes of those."""
        picked = np.arange(len(whole.corrections)) if wanted is None else np.flatnonzero(wanted)
        rows = [whole.corrections[index] for index in picked]
        if not rows:
            return [], 0
        # A frame codes its own rows at least as well as they are coded together, but for its first gap.
        ends_bits = np.append(0, np.cumsum(row_bits(replace(whole, corrections=tuple(rows)))))
        first_gap_bits = code_bits(np.array([row.sat for row in rows]), SATELLITE_ORDER)
        header_bits = 8 * self._overhead_bytes + ranges_header_bits(
            len(rows[0].counts), whole.tilt_m is not None
        )
        bodies, total_bytes, start = [], 0, 0
        while start < len(rows):
            sizes_bits = (
                header_bits + first_gap_bits[start] * (start > 0) + ends_bits[start + 1 :] - ends_bits[start]
            )
            count = max(int(np.searchsorted(sizes_bits, 8 * min(self._frame_bytes, most_bytes), "right")), 1)
            bodies.append(replace(whole, corrections=tuple(rows[start : start + count])))
            total_bytes, start = total_bytes + math.ceil(sizes_bits[count - 1] / 8), start + count
        return bodies, total_bytes


def _most_useful(estimate: Estimate, mask_deg: float, most: int) -> Ints:
    """GPS first, since some receivers have no other system; GLONASS last, for its receivers' biases."""
    system = system_of(estimate.sats)
    rank = np.where(system == GLONASS, 2, np.minimum(system, 1))
    order = np.lexsort([-estimate.elevation_deg, rank])
    chosen = order[estimate.elevation_deg[order] >= mask_deg][:most]
    # A user has a clock for each system, which takes up all that a lone satellite says.
    return np.sort(chosen[np.bincount(system[chosen], minlength=1)[system[chosen]] > 1])


def _terms(estimate: Estimate, radius_km: int, interval_s: int) -> tuple[Ints, bool, bool]:
    """(satellite, term) counts, and whether they have rates and gradients."""
    rates = interval_s >= RATES_FROM_S
    # Without a rate, the value is the one for the middle of its use.
    value_m = estimate.value_m + estimate.rate_m_s * (0 if rates else interval_s / 2)
    columns = [_counts(value_m, VALUE_COUNTS, MAX_COUNT)]
    if rates:
        columns.append(_counts(estimate.rate_m_s * RANGE_RATE_S, SLOPE_COUNTS, MAX_SLOPE_COUNT))
    gradient_m = estimate.gradient_m_km * radius_km
    if gradients := bool(np.sum(gradient_m**2) > LEAST_GRADIENT_M**2 * gradient_m.size):
        columns.append(_counts(gradient_m, SLOPE_COUNTS, MAX_SLOPE_COUNT))
    return np.column_stack(columns), rates, gradients


def _counts(values_m: Floats, step_counts: int, most: int) -> Ints:
    steps = np.rint(values_m / (RANGE_STEP_M * step_counts)).astype(np.int64)
    return np.asarray(step_counts * np.clip(steps, -(most // step_counts), most // step_counts))


def _unseen_m(gap_km: float, waves_m: float) -> float:
    """At the zenith, so far from a station: the ionosphere's structure and the weather between the two."""
    return math.sqrt(waves_m**2 * gap_km / WAVES_KM + WEATHER_M**2 * min(gap_km / WEATHER_KM, 1))
