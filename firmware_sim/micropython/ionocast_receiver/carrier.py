"""Carrier corrections: following each satellite's phase at two anchors, and answering for the nearer."""

from ionocast_receiver.arithmetic import _mul, _rough_sqrt, _signed, _sincos
from ionocast_receiver.constants import (
    _MAX_AHEAD_S,
    ACCEPTED,
    BELOW_MASK,
    EXPIRED,
    NO_MESSAGE,
    NO_ROOM,
    NO_SATELLITE,
    OK,
    UNTIMELY,
)
from ionocast_receiver.payloads import _Payload, _require
from ionocast_receiver.troposphere import _troposphere_m_q16, _troposphere_mapping_q25
from ionocast_receiver.values import Carrier, Ray

_FIRST, _FURTHER = 0, 1
_SIGMAS_MM = b"\x03\x05\x08\x0c\x14\x20\x32\x64"  # 3, 5, 8, 12, 20, 32, 50 and 100
_MAX_PHASE_COUNTS = 30000  # beyond it an arc starts anew, as in the C library's 16 bits


def _lock_time_s(payload: _Payload, full_s: int) -> int:
    return full_s if payload.read(1) else 30 * payload.within(4, 0, full_s // 30 - 1)


class _Block:
    """Some satellites of one anchor. Its site is a latitude and a longitude in 1/65536 turn."""

    def __init__(self, payload: _Payload) -> None:
        self.anchor = payload.read(1)
        self.site = _signed(payload.read(15), 15), _signed(payload.read(16), 16)
        lag_s = payload.code(0)
        _require(lag_s <= min(30, payload.stamp_s))
        self.epoch_s, self.valid_s = payload.stamp_s - lag_s, 30 * payload.within(4, 1, 15)
        self.gradient_code, self.based_s = payload.read(4), _lock_time_s(payload, 450)
        self.name_bits = 0 if self.anchor == _FURTHER else 10 if payload.read(1) else 4
        order, satellite = payload.read(3), 0
        self.rows: list[tuple[int, _Phase]] = []
        for _ in range(payload.read(5)):
            satellite += payload.code(1) + 1
            _require(satellite <= 511)
            self.rows.append((satellite, _Phase(payload, self, order)))


class _Phase:
    """One satellite's phase at one anchor, in counts of 1/32 cycle."""

    arc = 0

    def __init__(self, payload: _Payload, block: _Block, order: int) -> None:
        self.epoch_s, self.end_s = block.epoch_s, block.epoch_s + block.valid_s
        self.name, self.name_mask = payload.read(block.name_bits), (1 << block.name_bits) - 1
        self.unbroken_s = min(_lock_time_s(payload, block.valid_s), block.based_s)
        self.grade, self.counts, self.rate = payload.read(3), payload.read(7), payload.counts([order], 127)[0]

    def covers(self, other: "_Phase") -> bool:
        return 0 <= self.epoch_s - other.epoch_s <= self.unbroken_s

    def continue_from(self, old: "_Phase", rate_s: int) -> bool:
        """Take the old arc, and the multiple of 4 cycles that it predicts. Returns whether that may be."""
        shortfall = (old.counts - self.counts - 64) * rate_s + old.rate * (self.epoch_s - old.epoch_s)
        counts = self.counts - 128 * (-shortfall // (128 * rate_s))
        if not (self.covers(old) and -_MAX_PHASE_COUNTS <= counts < _MAX_PHASE_COUNTS):
            return False
        self.counts, self.arc = counts, old.arc
        return True


def _read_blocks(payload: _Payload) -> list[_Block]:
    blocks = []
    while not payload.has_ended() and payload.read(1):
        blocks.append(_Block(payload))
    return blocks


class _Carriers:
    """Each list has an item for the first anchor, and one for the further anchor."""

    def __init__(self, places: int) -> None:
        self.phases: list[dict[int, _Phase]] = [{}, {}]
        self._sites, self._gradient_codes = [(0, 0), (0, 0)], [0, 0]
        self._places, self._arcs = places, 0
        self._user = 0, 0, -1  # a site and its latitude's cosine in Q8, which is negative if it is unknown

    def place(self, lat_turns_q32: int, lon_turns_q32: int) -> None:
        cos_q30 = _sincos(lat_turns_q32)[1]
        self._user = (
            lat_turns_q32 >> 16,
            lon_turns_q32 >> 16,
            cos_q30 + (1 << 21) >> 22 if cos_q30 >= 0 else -1,
        )

    def take(self, blocks: list[_Block], start_s: int) -> int:
        event = ACCEPTED
        for block in blocks:
            if start_s > block.epoch_s + block.valid_s:
                event = UNTIMELY
            elif self._open(block):
                for satellite, phase in block.rows:
                    if satellite in self.phases[_FIRST] or (
                        block.anchor == _FIRST and len(self.phases[_FIRST]) < self._places
                    ):
                        self._follow(block.anchor, satellite, phase)
                    elif block.anchor == _FIRST:
                        event = NO_ROOM
        return event

    def _further_until_s(self) -> int:
        return max([phase.end_s for phase in self.phases[_FURTHER].values()] or [-1])

    def _squared_distance(self, site: tuple[int, int]) -> int:
        lat, lon, cos_q8 = self._user
        north, east = _signed(site[0] - lat, 16), _signed(site[1] - lon, 16) * cos_q8 >> 8
        return north * north + east * east

    def _is_clearly_nearer(self, site: tuple[int, int], other: tuple[int, int]) -> bool:
        """The margin, a tenth of the distance, keeps a user who is between two anchors on one of them."""
        return 5 * self._squared_distance(site) >> 2 < self._squared_distance(other)

    def _open(self, block: _Block) -> bool:
        """Drop what the block makes void. Returns whether its rows are to be taken."""
        anchor, wanted = block.anchor, True
        known = block.site == self._sites[anchor]
        if anchor == _FURTHER:
            in_use = _FURTHER if self._further_until_s() >= block.epoch_s else _FIRST
            if in_use == _FURTHER and known:
                wanted = not self._is_clearly_nearer(self._sites[_FIRST], block.site)
            elif self._user[2] < 0 or not self._is_clearly_nearer(block.site, self._sites[in_use]):
                return False
        for satellite, phase in list(self.phases[anchor].items()):
            stale = phase.end_s < block.epoch_s or phase.epoch_s < block.epoch_s - block.based_s
            if stale or not (known and wanted):
                del self.phases[anchor][satellite]
                self.phases[_FURTHER].pop(satellite, None)
        self._sites[anchor], self._gradient_codes[anchor] = block.site, block.gradient_code
        return wanted

    def _follow(self, anchor: int, satellite: int, phase: _Phase) -> None:
        held = self.phases[anchor]
        if not (satellite in held and phase.continue_from(held[satellite], 30 << 2 * anchor)):
            phase.arc = self._arcs = self._arcs + 1 & 0xFFFF
            self.phases[_FURTHER].pop(satellite, None)  # it is a difference from the broken phase
        held[satellite] = phase
        # The two values add up to a station's phase only if neither has broken between their epochs.
        if not phase.covers(self.phases[_FIRST][satellite]):
            del held[satellite]

    def answer(self, ray: Ray) -> Carrier:
        if not self.phases[_FIRST]:
            return Carrier(NO_MESSAGE)
        if ray.elevation_turns_q32 < 0:
            return Carrier(BELOW_MASK)
        in_use = _FURTHER if ray._ms_since(self._further_until_s()) <= 0 else _FIRST
        if ray.satellite not in self.phases[in_use]:
            return Carrier(NO_SATELLITE)
        it, variance_m2_q28 = Carrier(OK), 0
        for anchor in range(in_use + 1):
            phase = self.phases[anchor][ray.satellite]
            if ray._ms_since(phase.end_s) > 0 or ray.time_s + _MAX_AHEAD_S < phase.epoch_s:
                return Carrier(EXPIRED)
            u_q26 = _mul(ray._ms_since(phase.epoch_s) << 11, 1172812403) >> 2 * anchor  # age / (30 or 120 s)
            it.phase_cycles_q16 += (phase.counts << 11) + _mul(phase.rate << 15, u_q26)
            growth_q21, sigma_mm = _mul(abs(u_q26), (3 << 25) + abs(u_q26)), _SIGMAS_MM[phase.grade]
            variance_m2_q28 += 2416 + _mul(growth_q21, sigma_mm * sigma_mm * 27488)  # (3 mm)^2; (1 mm)^2 / 5
            it.arc = phase.arc
        first, code = self.phases[_FIRST][ray.satellite], self._gradient_codes[in_use]
        mapping_q25 = _troposphere_mapping_q25(ray.elevation_turns_q32)
        it.troposphere_m_q16 = _troposphere_m_q16(ray.height_m, 0, mapping_q25)
        it.sigma_m_q16 = _rough_sqrt(variance_m2_q28) >> 13
        it.gradient_mm_per_km_q16 = (11585 if code & 1 else 8192) << (code >> 1)
        it.lat_turns_q32, it.lon_turns_q32 = self._sites[in_use][0] << 16, self._sites[in_use][1] << 16
        it.epoch_s, it.ephemeris, it.ephemeris_mask = first.epoch_s, first.name, first.name_mask
        return it
