"""Answering a ray."""

from array import array

from ionocast_receiver.arithmetic import (
    _divide,
    _dot,
    _fade,
    _fraction,
    _inverse,
    _mul,
    _root_of_variances,
    _rough_sqrt,
    _sigma_q13,
    _sincos,
    _sqrt,
    _turn,
)
from ionocast_receiver.bases import _cap_q28, _polynomials_q20, _to_circle, _trapezium_q28
from ionocast_receiver.constants import (
    _CAP,
    _EARTH_RADIUS_M,
    _ISSUES,
    _LEAST_STEC_Q16,
    _MAX_AHEAD_S,
    _MOST_STEC_Q16,
    _ONE,
    _POLYNOMIAL,
    BELOW_MASK,
    DO_NOT_USE,
    EXPIRED,
    IMPLAUSIBLE,
    NO_MESSAGE,
    NO_SATELLITE,
    OK,
    OTHER_EPHEMERIS,
    OUTSIDE_AREA,
    OUTSIDE_EXTENT,
)
from ionocast_receiver.payloads import _Area, _Batch, _Issue, _RangeRow, _Ranges, _Shape, _Shell
from ionocast_receiver.store import _Store
from ionocast_receiver.troposphere import _troposphere_m_q16, _troposphere_mapping_q25
from ionocast_receiver.values import Range, Ray, Result


class _Place:
    """The user in an area. `outward_q15` is 0 in the core and 1 at the rim."""

    def __init__(self, ray: Ray, latitude: tuple[int, int], area: _Area) -> None:
        self.longitude = _sincos(ray.lon_turns_q32 - area.lon_turns_q32)
        north_q30, out_q30 = _turn(latitude[0], _mul(latitude[1], self.longitude[1]), area.latitude)
        east_q30 = _mul(latitude[1], self.longitude[0])
        self.x_q30, self.y_q30, square_q30 = _to_circle(out_q30, east_q30, north_q30, area.inverse_radius)
        self.inside = square_q30 >= 0
        beyond_core_q30 = _rough_sqrt(square_q30) - (area.core << 26) if square_q30 > 0 else 0
        self.outward_q15 = (max(beyond_core_q30, 0) >> 15) * (32768 // (16 - area.core)) >> 11

    def functions_q30(self, shape: _Shape, time_q30: int) -> list[int]:
        """What a satellite's terms are multiplied by."""
        values_q30, x_q30, y_q30 = [_ONE], self.x_q30, self.y_q30
        for _ in range(shape.degree):
            values_q30.append(_mul(values_q30[-1], time_q30))
        values_q30 += [x_q30, y_q30]
        if shape.spatial >= 2:
            values_q30 += [_mul(x_q30, time_q30), _mul(y_q30, time_q30)]
        if shape.spatial == 3:
            values_q30 += [_mul(x_q30, x_q30), _mul(x_q30, y_q30), _mul(y_q30, y_q30)]
        return values_q30

    def across_q16(self, counts: tuple[int, ...]) -> int:
        """The sum of two counts times X and Y."""
        return _mul(counts[0] << 16, self.x_q30) + _mul(counts[1] << 16, self.y_q30)


class _Query:
    """The sums for one ray. Each source takes its share of the weight that the newer ones left."""

    def __init__(self, store: _Store, ray: Ray) -> None:
        self._store, self._ray, self._latitude = store, ray, _sincos(ray.lat_turns_q32)
        self._places: dict[tuple[int, int], _Place] = {}
        # For each issue, the weight and the terms of every source that has its value in it.
        self._sources: list[list[tuple[int, int]]] = [[] for _ in store.issues]
        self._corrections: list[tuple[_Batch, int, int]] = []  # the same, the last received first
        self._issues_q16 = [0] * _ISSUES
        self._own_share_q30 = _ONE
        self._implausible = False
        self._stec_q16 = self._mapping_q27 = 0
        self._slant_q26 = self._vertical_q26 = self._shift = 0  # variances, in TECU^2 / 4^shift

    def answer(self) -> Result:
        status = self._add_arcs() if self._store.holds_arcs else self._add_regional()
        if status != OK:
            return Result(status)
        if self._implausible:
            return Result(IMPLAUSIBLE)
        result = Result(OK, self._stec_q16, self._sigma_q16())
        result.own_share_q16 = self._own_share_q30 + 8192 >> 14
        return result

    def answer_for_phase(self) -> Result:
        """The mean of the corrections less their revisions, over those on the last received one's arc."""
        status, total_q30, stec_q16, arc = self.answer().status, 0, 0, 0
        if status != OK:
            return Result(status)
        for batch, weight_q30, terms_q16 in self._corrections:
            revisions, place = batch.revisions, self._place(self._store.issues[batch.base].area)
            if revisions is None:
                continue
            pass_number, constant, x, y = revisions.rows[self._ray.satellite]
            if total_q30 and arc != 4 * revisions.run + pass_number:
                continue
            to_q16 = 9 + revisions.step
            value_q16 = self._issues_q16[batch.base] + terms_q16 - (constant << to_q16)
            value_q16 -= _mul(x << to_q16, place.x_q30) + _mul(y << to_q16, place.y_q30)
            if total_q30:
                stec_q16 += _mul(value_q16 - stec_q16, _divide(weight_q30, total_q30 + weight_q30))
            else:
                stec_q16, arc = value_q16, 4 * revisions.run + pass_number
                self._slant_q26 = self._vertical_q26 = self._shift = 0
                self._add_variance(_ONE, place, 0, (revisions.drift, revisions.drift_edge, 0), True)
            total_q30 += weight_q30
        if not total_q30:
            return Result(NO_SATELLITE)
        result = Result(OK, stec_q16, self._sigma_q16())
        result.arc = arc
        return result

    def answer_range(self, ranges: _Ranges, row: _RangeRow, name: int) -> Range:
        ray, status = self._ray, self._refusal(row.end_s, ranges.area)
        if status == EXPIRED or ray.time_s + _MAX_AHEAD_S < row.stamp_s:
            return Range(EXPIRED)
        if row.sigma < 0 or status != OK:
            return Range(DO_NOT_USE if row.sigma < 0 else status)
        counts, age_ms = row.constant, ray._ms_since(row.stamp_s)
        sigma_age_ms = age_ms
        if name != row.name:
            if name != row.former or ray._ms_since(row.former_end_s) > 0:
                return Range(OTHER_EPHEMERIS)
            counts, sigma_age_ms = counts + row.former_offset, age_ms + 600000
        if row.leans and not any(
            ray.satellite in one.rows and one.is_running(ray) for one in self._store.batches
        ):
            return Range(NO_SATELLITE)

        # A count is 1/64 m, or 1024 in Q16, and a rate is the change in 600,000 ms.
        place = self._place(ranges.area)
        correction_q16 = (
            1024 * counts + (place.across_q16(row.gradients) >> 6) + _mul(row.rate * age_ms, 1832519)
        )
        wet_q24 = (ranges.zenith << 16) + place.across_q16(ranges.tilt)  # counts of 1/256 m
        mapping_q25 = _troposphere_mapping_q25(ray.elevation_turns_q32)

        # The ionosphere's sums serve, since a code here is an eighth as many metres as it is TECU there.
        place.outward_q15 = _mul(32 * place.outward_q15, mapping_q25)  # only the edge's part is mapped
        self._mapping_q27 = _ONE >> 3
        self._add_variance(_ONE, place, abs(sigma_age_ms), (row.sigma, ranges.edge, ranges.growth), False)
        troposphere_q16 = _troposphere_m_q16(ray.height_m, wet_q24, mapping_q25)
        return Range(OK, correction_q16, troposphere_q16, self._sigma_q16() >> 3, name)

    def _sigma_q16(self) -> int:
        sigma_q16 = _root_of_variances(self._slant_q26, self._vertical_q26, self._mapping_q27)
        return min(sigma_q16 << self._shift, 16384 << 16)

    def _place(self, area: _Area) -> _Place:
        key = area.centre, area.rim
        if key not in self._places:
            self._places[key] = _Place(self._ray, self._latitude, area)
        return self._places[key]

    def _refusal(self, end_s: int, area: _Area) -> int:
        if self._ray._ms_since(end_s) > 0:
            return EXPIRED
        if not self._place(area).inside:
            return OUTSIDE_AREA
        return BELOW_MASK if self._ray.elevation_turns_q32 < area.mask_turns_q32 else OK

    def _sum_q16(self, counts: "array[int]", values: list[int], shift: int) -> int:
        total = _dot(counts, values)
        total >>= shift
        if not -4096 << 16 <= total < 4096 << 16:
            self._implausible = True
        return total

    def _terms_q16(self, place: _Place, counts: "array[int]", shape: _Shape, time_q30: int) -> int:
        values_q20 = [value + 512 >> 10 for value in place.functions_q30(shape, time_q30)]
        return self._sum_q16(counts, values_q20, 11 - shape.step)

    def _add_value(self, weight_q30: int, stec_q16: int) -> None:
        """The floor is put under each source: under their mean it would put a kink in a hand-over."""
        if not _LEAST_STEC_Q16 <= stec_q16 <= _MOST_STEC_Q16:
            self._implausible = True
        self._stec_q16 += _mul(max(stec_q16, 0), weight_q30)

    def _add_variance(
        self, weight_q30: int, place: _Place, age_ms: int, sigmas: tuple[int, int, int], own_is_vertical: bool
    ) -> None:
        """`sigmas` are the codes of the source's own, the edge's and the growth."""
        own = _sigma_q13(sigmas[0], 8192)
        edge = _sigma_q13(sigmas[1], place.outward_q15 >> 2)
        growth = _sigma_q13(sigmas[2], (age_ms >> 5) * 1790 >> 12)  # / 600 s
        while (own | edge | growth) >> self._shift + 14:
            self._shift += 1
            self._slant_q26 >>= 2
            self._vertical_q26 >>= 2
        own, edge, growth = own >> self._shift, edge >> self._shift, growth >> self._shift
        vertical_q26 = edge * edge + growth * growth
        if own_is_vertical:
            vertical_q26 += own * own
        else:
            self._slant_q26 += _mul(own * own, weight_q30)
        self._vertical_q26 += _mul(vertical_q26, weight_q30)

    def _add_regional(self) -> int:
        for newest, issue in enumerate(self._store.issues):
            if self._ray.time_s >= issue.start_s:
                status = self._refusal(issue.end_s, issue.area)
                if status != OK:
                    return status
                rest_q30 = _ONE
                for batch in self._store.batches:
                    if rest_q30 and self._ray.satellite in batch.rows:
                        rest_q30 -= self._add_correction(batch, rest_q30)
                self._own_share_q30 = _ONE - rest_q30
                self._weigh_issues(newest, rest_q30)
                return self._add_models()
        return NO_MESSAGE

    def _add_correction(self, batch: _Batch, weight_q30: int) -> int:
        """Returns how much of the weight it took."""
        ray = self._ray
        if not batch.is_running(ray):
            return 0
        place = self._place(self._store.issues[batch.base].area)
        if not place.inside:
            return 0
        weight_q30 = batch.weight_q30(ray, weight_q30)
        if weight_q30:
            age_ms, (sigma, counts) = ray._ms_since(batch.stamp_s), batch.rows[ray.satellite]
            terms_q16 = self._terms_q16(place, counts, batch.shape, _fraction(age_ms, batch.inverse_valid))
            self._sources[batch.base].append((weight_q30, terms_q16))
            self._corrections.append((batch, weight_q30, terms_q16))
            self._add_variance(weight_q30, place, age_ms, (sigma, batch.edge, batch.growth), False)
        return weight_q30

    def _weigh_issues(self, index: int, rest_q30: int) -> None:
        ray, issues = self._ray, self._store.issues
        while rest_q30:
            issue, weight_q30 = issues[index], rest_q30
            if 0 <= ray.time_s - issue.start_s < issue.handover_s and index + 1 < len(issues):
                below = issues[index + 1]
                if below.end_s + 1 >= issue.start_s and self._place(below.area).inside:
                    weight_q30 = _fade(rest_q30, ray._ms_since(issue.start_s), issue.inverse_handover)
            if weight_q30:
                rest_q30 -= weight_q30
                self._sources[index].append((weight_q30, 0))
                sigmas = issue.sigma, issue.edge, issue.growth
                self._add_variance(
                    weight_q30, self._place(issue.area), ray._ms_since(issue.epoch_s), sigmas, True
                )
            index += 1

    def _add_models(self) -> int:
        ray = self._ray
        elevation, azimuth = _sincos(ray.elevation_turns_q32), _sincos(ray.azimuth_turns_q32)
        out_q30, north_q30 = _turn(elevation[0], _mul(elevation[1], azimuth[1]), self._latitude)
        sight = out_q30, _mul(elevation[1], azimuth[0]), north_q30
        # Successive issues mostly have the same shells and area, so what one needed is used again.
        known: dict[object, tuple[int, list[int]]] = {}
        for index, issue in enumerate(self._store.issues):
            sources, stec_q16 = self._sources[index], 0
            for layer, shell in enumerate(issue.shells if sources else ()):
                key = shell.extent_deg_q2, shell.degree, shell.inverse_radius, issue.area.centre, issue.basis
                if key not in known:
                    known[key] = self._pierce(issue, shell, elevation, sight)
                mapping_q27, values = known[key]
                if not values:
                    return OUTSIDE_EXTENT
                if not layer:
                    self._mapping_q27 = max(self._mapping_q27, mapping_q27)
                stec_q16 += _mul(8 * self._vertical_q16(issue, shell, values), mapping_q27)
            self._issues_q16[index] = stec_q16
            for weight_q30, terms_q16 in sources:
                self._add_value(weight_q30, stec_q16 + terms_q16)
        return OK

    def _pierce(
        self, issue: _Issue, shell: _Shell, elevation: tuple[int, int], sight: tuple[int, int, int]
    ) -> tuple[int, list[int]]:
        """The mapping factor, and the basis at user + range * sight, in units of the shell's radius."""
        user_q30 = _fraction(_EARTH_RADIUS_M + self._ray.height_m, shell.inverse_radius)
        sin_zenith_q30 = max(_mul(user_q30, elevation[1]), 0)
        cos_zenith_q30, mapping_q27 = _sqrt(_ONE - _mul(sin_zenith_q30, sin_zenith_q30))
        range_q30 = cos_zenith_q30 - _mul(user_q30, elevation[0])
        out_q30 = _mul(user_q30, self._latitude[1]) + _mul(range_q30, sight[0])
        north_q30 = _mul(user_q30, self._latitude[0]) + _mul(range_q30, sight[2])
        out_q30, east_q30 = _turn(out_q30, _mul(range_q30, sight[1]), self._place(issue.area).longitude)
        north_q30, out_q30 = _turn(north_q30, out_q30, issue.area.latitude)
        if issue.basis == _POLYNOMIAL:
            return mapping_q27, _polynomials_q20(shell, out_q30, east_q30, north_q30)
        if issue.basis == _CAP:
            return mapping_q27, _cap_q28(shell, out_q30, east_q30, north_q30)
        return mapping_q27, _trapezium_q28(shell, issue.area, out_q30, east_q30, north_q30)

    def _vertical_q16(self, issue: _Issue, shell: _Shell, values: list[int]) -> int:
        # Under its successor's fade-in a model may outlive itself. Its time then stops at 9/8.
        age_ms = min(self._ray._ms_since(issue.epoch_s), (issue.end_s - issue.epoch_s) * 1125)
        time_q30, vertical_q16 = _fraction(age_ms, issue.inverse_valid), 0
        shift = (11 if issue.basis == _POLYNOMIAL else 19) - issue.step
        for counts in reversed(shell.blocks):
            vertical_q16 = _mul(vertical_q16, time_q30) + self._sum_q16(counts, values, shift)
        if not -1024 << 16 <= vertical_q16 < 1024 << 16:
            self._implausible = True
        return vertical_q16

    def _add_arcs(self) -> int:
        ray, store = self._ray, self._store
        arc = store.find_arc(ray, None)
        if arc is None:
            return NO_SATELLITE if store.arcs else NO_MESSAGE
        status, rest_q30 = self._refusal(arc.end_s, arc.area), _ONE
        self._mapping_q27 = _ONE >> 3
        while status == OK and arc is not None and rest_q30:
            below = store.find_arc(ray, arc) if ray.time_s - arc.start_s < arc.handover_s else None
            weight_q30 = rest_q30
            if below is not None and self._place(below.area).inside:
                weight_q30 = _fade(rest_q30, ray._ms_since(arc.start_s), _inverse(1000 * arc.handover_s))
            if weight_q30:
                place, valid_ms = self._place(arc.area), 1000 * (arc.end_s - arc.origin_s)
                time_ms = min(2 * ray._ms_since(arc.origin_s) - valid_ms, valid_ms + (valid_ms >> 3))
                time_q30 = _fraction(time_ms, _inverse(valid_ms))
                self._add_value(weight_q30, self._terms_q16(place, arc.counts, arc.shape, time_q30))
                self._add_variance(weight_q30, place, 0, (arc.sigma, arc.edge, 0), False)
            rest_q30 -= weight_q30
            arc = below
        return status
