"""Reading a frame's payload."""

from array import array

from ionocast_receiver.arithmetic import _fade, _inverse, _quarter_degrees, _signed, _sincos
from ionocast_receiver.constants import _BATCH_WORDS, _EARTH_RADIUS_M, _POLYNOMIAL, _TRAPEZIUM
from ionocast_receiver.values import Ray


class _MalformedError(Exception):
    pass


class _UnknownError(Exception):
    pass


def _require(condition: bool) -> None:
    if not condition:
        raise _MalformedError


class _Payload:
    def __init__(self, content: bytes, stamp_s: int, now_s: int) -> None:
        self.stamp_s, self.now_s, self.start_s = stamp_s, now_s, max(stamp_s, now_s)
        self._content = content
        self._next = self._held = self._held_bits = 0

    def read(self, bits: int) -> int:
        while self._held_bits < bits:
            _require(self._next < len(self._content))
            self._held = self._held << 8 | self._content[self._next]
            self._next += 1
            self._held_bits += 8
        self._held_bits -= bits
        value = self._held >> self._held_bits
        self._held ^= value << self._held_bits
        return value

    def has_ended(self) -> bool:
        return self._next == len(self._content) and not self._held_bits

    def within(self, bits: int, least: int, most: int) -> int:
        """The field is signed if `least` is below 0."""
        value = _signed(self.read(bits), bits) if least < 0 else self.read(bits)
        _require(least <= value <= most)
        return value

    def code(self, order: int) -> int:
        bits = order
        while not self.read(1):
            bits += 1
            _require(bits <= 16)
        return (1 << bits) - (1 << order) + self.read(bits)

    def counts(self, codings: list[int], most: int = 32767) -> "array[int]":
        """A coding is 8 shift + order."""
        counts = array("h")
        for coding in codings:
            code = self.code(coding & 7)
            size = code + 1 >> 1 << (coding >> 3)
            _require(size <= most)
            counts.append(-size if code & 1 else size)
        return counts

    def handover_s(self) -> int:
        return 5 * (self.read(6) + 1)


class _Area:
    def __init__(self, payload: _Payload) -> None:
        self.centre, self.rim = payload.read(25), payload.within(18, 1 << 9, 1 << 18)
        radius_10km = self.rim >> 9
        self.latitude = _sincos(_signed(self.centre >> 13, 12) << 19)
        self.lon_turns_q32 = (self.centre & 8191) << 19
        self.inverse_radius = _inverse(_sincos(radius_10km * 1072932 + (radius_10km * 85 >> 8))[0])
        self.core = self.rim >> 5 & 15
        self.mask_turns_q32 = (self.rim & 31) * 11930464


class _Shell:
    def __init__(self, payload: _Payload, basis: int) -> None:
        self.inverse_radius = _inverse(_EARTH_RADIUS_M + 10000 * payload.within(9, 10, 511))
        if basis == _TRAPEZIUM:
            south, north = payload.within(10, -360, 360), payload.within(10, -360, 360)
            _require(south < north)
            west, width = payload.within(11, -720, 719), payload.within(11, 1, 1440)
            self.extent_deg_q2: tuple[int, ...] = (south, north, west, width)
        else:
            self.extent_deg_q2 = (payload.within(9, 1, 360),)
            self.inverse_extent = _inverse(_sincos(_quarter_degrees(self.extent_deg_q2[0]))[0])
        self.degree = 0
        self.blocks: list[array[int]] = []
        for _ in range(payload.read(2) + 1):
            degree = payload.within(4, 0, 8)
            terms = (degree + 1) * (degree + 2) // 2 if basis == _POLYNOMIAL else (degree + 1) * (degree + 1)
            self.blocks.append(payload.counts([payload.read(3)] * terms))
            self.degree = max(self.degree, degree)


class _Issue:
    def __init__(self, payload: _Payload) -> None:
        self.start_s = payload.start_s
        self.epoch_s = payload.stamp_s - payload.read(13)
        valid_s = 60 * payload.within(9, 1, 511)
        self.end_s, self.inverse_valid = self.epoch_s + valid_s, _inverse(1000 * valid_s)
        self.handover_s = payload.handover_s()
        self.inverse_handover = _inverse(1000 * self.handover_s)
        self.area = _Area(payload)
        self.sigma, self.edge, self.growth = payload.read(6), payload.read(6), payload.read(6)
        self.basis = payload.read(3)
        if self.basis > _TRAPEZIUM:
            raise _UnknownError
        _require(self.epoch_s >= 0)
        self.step = payload.read(3)
        self.shells = [_Shell(payload, self.basis) for _ in range(payload.read(1) + 1)]
        _require(sum(len(counts) for shell in self.shells for counts in shell.blocks) <= 128)


class _Shape:
    """Which terms a satellite has."""

    def __init__(self, step: int, degree: int, spatial: int) -> None:
        self.step, self.degree, self.spatial = step, degree, spatial
        self.terms = degree + 1 + (0, 2, 4, 7)[spatial]
        _require(degree <= 5 and self.terms <= 10)


class _Revisions:
    """What may follow a frame's corrections. A row is a pass, a constant, and X and Y."""

    def __init__(self, payload: _Payload, satellites: list[int]) -> None:
        _require(payload.read(1) == 1)
        self.run, self.drift, self.drift_edge = payload.read(6), payload.read(6), payload.read(6)
        self.step = payload.read(3)
        orders = [payload.read(3) for _ in range(1 + 2 * payload.read(1))]
        self.rows: dict[int, tuple[int, ...]] = {}
        for satellite in satellites:
            pass_number, constant = payload.code(0), payload.counts(orders[:1], 8191)[0]
            _require(pass_number <= 3)
            x, y = payload.counts(orders[1:], 127) or (0, 0)
            self.rows[satellite] = (pass_number, constant, x, y)


class _Batch:
    """The corrections of one frame."""

    def __init__(self, payload: _Payload) -> None:
        self.stamp_s, self.start_s = payload.stamp_s, payload.start_s
        self.base_epoch_s = self.stamp_s - payload.within(13, 0, self.stamp_s)
        self.base = 0  # an index into the issues
        valid_s = 10 * payload.within(12, 1, 2160)
        self.end_s, self.inverse_valid = self.stamp_s + valid_s, _inverse(1000 * valid_s)
        self.handover_s = payload.handover_s()
        self.inverse_handover = _inverse(1000 * self.handover_s)
        self.edge, self.growth, least_sigma = payload.read(6), payload.read(6), payload.read(6)
        self.shape = _Shape(payload.read(3), payload.read(3), payload.read(2))
        codings = [payload.read(5) for _ in range(self.shape.terms)]
        self.rows: dict[int, tuple[int, array[int]]] = {}
        satellite = 0
        for _ in range(payload.read(6)):
            satellite += payload.code(1) + 1
            sigma = least_sigma + payload.code(1)
            _require(satellite <= 511 and sigma <= 63)
            self.rows[satellite] = (sigma, payload.counts(codings))
        try:
            self.revisions: _Revisions | None = _Revisions(payload, sorted(self.rows))
        except _MalformedError:  # the corrections are sound without them
            self.revisions = None

    def is_running(self, ray: Ray) -> bool:
        return self.start_s <= ray.time_s < self.end_s

    def weight_q30(self, ray: Ray, weight_q30: int) -> int:
        """What it takes of a weight while it runs, as it fades in and out."""
        for elapsed_ms in (ray._ms_since(self.start_s), -ray._ms_since(self.end_s)):
            if elapsed_ms < 1000 * self.handover_s:
                weight_q30 = _fade(weight_q30, elapsed_ms, self.inverse_handover)
        return weight_q30

    def words(self) -> int:
        return _BATCH_WORDS + len(self.rows) * (1 + self.shape.terms)


class _Arc:
    def __init__(self, payload: _Payload, area: _Area, handover_s: int, edge: int, coding: int) -> None:
        """`coding` has the frame's step, spatial and k."""
        self.area, self.handover_s, self.edge = area, handover_s, edge
        self.satellite = payload.within(9, 1, 511)
        self.origin_s = payload.stamp_s + 10 * payload.read(12)
        self.start_s = max(self.origin_s, payload.start_s)
        self.end_s = self.origin_s + 10 * payload.within(12, 1, 2160)
        self.sigma = payload.read(6)
        self.shape = _Shape(coding >> 5, payload.read(3), coding >> 3 & 3)
        self.counts = payload.counts([coding & 7] * self.shape.terms)


def _read_arcs(payload: _Payload) -> list[_Arc]:
    area, handover_s, edge, coding = _Area(payload), payload.handover_s(), payload.read(6), payload.read(8)
    return [_Arc(payload, area, handover_s, edge, coding) for _ in range(payload.read(6))]


class _RangeRow:
    """One satellite's range correction. A mark has the sigma -1."""

    former, former_end_s, former_offset = -2, 0, 0  # the ephemeris before its own; no name is -2

    def __init__(
        self, payload: _Payload, end_s: int, least_sigma: int, codings: list[int], rates: int
    ) -> None:
        self.stamp_s, self.end_s = payload.stamp_s, end_s
        grade, self.name, self.leans = payload.code(1), payload.code(7), payload.code(0)
        self.sigma = least_sigma + 2 * (grade - 1) if grade else -1
        _require(self.sigma <= 63 and self.name <= 1023 and self.leans <= 1)
        self.constant = payload.counts(codings[:1])[0]
        slopes = list(payload.counts(codings[1:], 127))
        self.rate = slopes[0] if rates else 0
        self.gradients = tuple(slopes[rates:]) or (0, 0)

    def inherit(self, old: "_RangeRow") -> None:
        """Go on answering for the ephemeris that came before this row's."""
        if self.sigma < 0 or old.sigma < 0 or old.end_s < self.stamp_s:
            return
        former = old.former, old.former_end_s, old.former_offset
        if old.name != self.name:
            drift = (old.rate * (self.stamp_s - old.stamp_s) + 300) // 600
            former = old.name, old.end_s, old.constant + drift - self.constant
        if abs(former[2]) <= 32767:
            self.former, self.former_end_s, self.former_offset = former


class _Ranges:
    """A frame of range corrections. The last one also takes over the rows of those before it."""

    def __init__(self, payload: _Payload) -> None:
        self.area, self.stamp_s = _Area(payload), payload.stamp_s
        self.end_s = self.stamp_s + 30 * payload.within(7, 1, 127)
        self.edge, self.growth, least_sigma = payload.read(6), payload.read(6), payload.read(6)
        self.zenith = payload.within(9, -256, 255)
        tilted, rates, gradients = payload.read(1), payload.read(1), payload.read(1)
        self.tilt = (payload.within(7, -64, 63), payload.within(7, -64, 63)) if tilted else (0, 0)
        codings = [payload.read(5) for _ in range(1 + rates + 2 * gradients)]
        self.rows: dict[int, _RangeRow] = {}
        satellite = 0
        for _ in range(payload.read(6)):
            satellite += payload.code(1) + 1
            _require(satellite <= 511)
            self.rows[satellite] = _RangeRow(payload, self.end_s, least_sigma, codings, rates)
