"""The receiver: finding frames in the bytes from a link, and deciding which of them to believe."""

from hashlib import sha256

from ionocast_receiver.arithmetic import _signed
from ionocast_receiver.carrier import _Carriers, _read_blocks
from ionocast_receiver.constants import (
    _MAX_AHEAD_S,
    _WORD,
    ACCEPTED,
    ANY_EPHEMERIS,
    ANY_SENDER,
    BAD_INPUT,
    DO_NOT_USE,
    EXPIRED,
    MALFORMED,
    NO_BASE,
    NO_MESSAGE,
    NO_SATELLITE,
    OK,
    OTHER_KIND,
    OTHER_SENDER,
    REPEAT,
    REPLAYED,
    TIME_UNKNOWN,
    UNAUTHENTIC,
    UNKNOWN,
    UNTIMELY,
)
from ionocast_receiver.payloads import (
    _Batch,
    _Issue,
    _MalformedError,
    _Payload,
    _Ranges,
    _read_arcs,
    _require,
    _UnknownError,
)
from ionocast_receiver.query import _Query
from ionocast_receiver.store import _Store
from ionocast_receiver.values import Carrier, Range, Ray, Reception, Result

_SYNC = b"\xe9\x1c"
_HEADER_BYTES, _TAG_BYTES, _CRC_BYTES = 10, 8, 3
_LAST_STAMP_S = 0xFFFE0000


def _crc_is_right(frame: bytes) -> bool:
    crc = 0
    for byte in frame:
        crc ^= byte << 16
        for _ in range(8):
            crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc == 0


def _tag_matches(key: bytes, content: bytes, tag: bytes) -> bool:
    """HMAC-SHA-256. The comparison takes the same steps wherever the first wrong byte is."""
    for pad in (0x36, 0x5C):
        content = sha256(bytes(byte ^ pad for byte in key + bytes(64 - len(key))) + content).digest()
    difference = 0
    for at in range(_TAG_BYTES):
        difference |= content[at] ^ tag[at]
    return difference == 0


class Receiver:
    """Follows one `sender` from 0 to 255, or by default the first one heard until its data expires.

    `satellites` bounds the memory for corrections, as IONOCAST_SATELLITES does in C, and `carrier_satellites`
    that for carrier corrections. The caller may read and clear the counters:
    `good` frames, `bad_crc` starts of frames that came to nothing, frames `lost` from the
    sequence, and good frames `skipped`.
    """

    def __init__(self, sender: int = ANY_SENDER, satellites: int = 40, carrier_satellites: int = 64) -> None:
        if not (ANY_SENDER <= sender <= 255 and 1 <= satellites <= 500 and 1 <= carrier_satellites <= 500):
            raise ValueError("sender must be 0 to 255 or ANY_SENDER, and satellites 1 to 500")
        self.good = self.bad_crc = self.lost = self.skipped = 0
        self._wanted_sender, self._sender = sender, ANY_SENDER
        self._sequence = self._stamp_s = self._clock_lead_s = self._last_event = self._last_skip = 0
        self._unclocked = self._keyed = False
        self._key = self._pending = b""
        self._starts: list[int] = []  # in the pending bytes, of the frames that may be under way
        self._store = _Store(32 * satellites, 0, False)
        self._carriers = _Carriers(carrier_satellites)
        self._burst = 0, 0, 0  # a start, the period and the length

    def set_key(self, key: bytes) -> None:
        """Take only frames signed with this key of 16 to 64 bytes. Call it before the first feed.

        Any other length raises ValueError, and no frame is then taken.
        """
        self._keyed, self._key = True, b""
        if not 16 <= len(key) <= 64:
            raise ValueError("a key has 16 to 64 bytes")
        self._key = bytes(key)

    def feed(self, content: bytes, now_s: int = TIME_UNKNOWN) -> list[int]:
        """Take bytes from the link, in pieces of any size. Returns an event for each frame that ends.

        Give `now_s` whenever it is known: hand-overs start then, and it exposes false stamps.
        """
        if not isinstance(now_s, int) or not 0 <= now_s <= _WORD:
            raise ValueError("now_s must be whole seconds since 1980-01-06")
        events = []
        pending, starts = bytearray(self._pending), self._starts
        for byte in content:
            pending.append(byte)
            at = len(pending) - 3
            # Every sync is a candidate at once, so a false one can neither hide nor delay a frame inside it.
            if (
                at >= 0
                and pending[at] == _SYNC[0]
                and pending[at + 1] == _SYNC[1]
                and byte >= _HEADER_BYTES + _CRC_BYTES
            ):
                starts.append(at)
            elif at == 0:
                pending = pending[1:]
            for start in starts:
                if start + pending[start + 2] == len(pending) and _crc_is_right(bytes(pending[start:])):
                    events.append(self._take(bytes(pending[start:]), now_s))
                    self.good += 1
                    self.bad_crc += 1 if start else 0
                    self._last_event = events[-1]
                    if self._last_event > REPEAT:
                        self.skipped += 1
                        self._last_skip = self._last_event
                    pending, starts = bytearray(), []
                    break
            if starts and pending[2] == len(pending):  # the oldest candidate came to nothing
                self.bad_crc += 1
                starts = [start for start in starts if start + pending[start + 2] > len(pending)]
                keep = starts[0] if starts else len(pending) - 2
                pending, starts = pending[keep:], [start - keep for start in starts]
        self._pending, self._starts = bytes(pending), starts
        return events

    def delay(self, ray: Ray) -> Result:
        """The delay along one ray. Its time may lag the last `now_s` by up to 2 s."""
        status = self._screen(ray)
        return _Query(self._store, ray).answer() if status == OK else Result(status)

    def phase_delay(self, ray: Ray) -> Result:
        """The delay for phase, whose changes are the ionosphere's own while its `arc` stays the same.

        It may be negative, and its sigma is that of its change over 600 s.
        """
        status = self._screen(ray)
        return _Query(self._store, ray).answer_for_phase() if status == OK else Result(status)

    def range_correction(self, ray: Ray, ephemeris: int = ANY_EPHEMERIS) -> Range:
        """What else the range is off by. It holds only together with a delay whose status is OK.

        `ephemeris` names the one in use: the IODE for GPS, and see SPEC.md for the others. By default the
        result says which one to use.
        """
        ranges = self._store.ranges
        if not ray._is_sound() or not ANY_EPHEMERIS <= ephemeris <= 1023:
            return Range(BAD_INPUT)
        if ranges is None or not ranges.rows:
            return Range(NO_MESSAGE)
        row = ranges.rows.get(ray.satellite)
        if row is None:
            return Range(NO_SATELLITE)
        name = row.name if ephemeris == ANY_EPHEMERIS else ephemeris
        return _Query(self._store, ray).answer_range(ranges, row, name)

    def carrier_correction(self, ray: Ray) -> Carrier:
        """A reference station's carrier phase. It needs no model of the ionosphere, and no area."""
        if not ray._is_sound():
            return Carrier(BAD_INPUT)
        row = self._store.ranges.rows.get(ray.satellite) if self._store.ranges else None
        if row and row.sigma < 0 and ray._ms_since(row.end_s) <= 0 <= ray.time_s + _MAX_AHEAD_S - row.stamp_s:
            return Carrier(DO_NOT_USE)
        return self._carriers.answer(ray)

    def carrier_place(self, lat_turns_q32: int, lon_turns_q32: int) -> None:
        """Say roughly where the user is, so that later frames give the nearest anchor."""
        self._carriers.place(lat_turns_q32, lon_turns_q32)

    def next_burst(self, now_s: int = TIME_UNKNOWN) -> tuple[int, int, int]:
        """A status, and the start and length in seconds of the burst that is running, or else of the next.

        The radio may sleep until that start. After a refusal, keep listening.
        """
        start_s, period_s, length_s = self._burst
        if not period_s:
            return NO_MESSAGE, 0, 0
        missed = max(((now_s or self._stamp_s) - start_s - length_s) // period_s + 1, 0)
        return (OK, start_s + missed * period_s, length_s) if missed <= 3 else (EXPIRED, 0, 0)

    def reception(self, now_s: int = TIME_UNKNOWN) -> Reception:
        """What is held at `now_s`, or by default at the last frame's stamp."""
        store, it, now_s = self._store, Reception(), now_s or self._stamp_s
        it.sender, it.stamp_s = self._sender, self._stamp_s
        it.age_s = max(now_s - self._stamp_s, 0) if self._sender != ANY_SENDER else 0
        it.last_skip, it.clock_lead_s = self._last_skip, self._clock_lead_s
        # A clock that is far ahead finds issues expired, and so has no base for the corrections that follow.
        fed_at_s = self._stamp_s + self._clock_lead_s
        it.clock_is_suspect = abs(it.clock_lead_s) > _MAX_AHEAD_S and (
            self._last_event == UNTIMELY
            or (self._last_event == NO_BASE and 0 < store.held_until_s < fed_at_s)
        )
        if store.arcs:
            area, it.valid_until_s = store.arcs[-1].area, store.held_until_s
            it.corrected.update(arc.satellite for arc in store.arcs if arc.origin_s <= now_s <= arc.end_s)
        elif store.issues:
            area, it.epoch_s, it.valid_until_s = (
                store.issues[0].area,
                store.issues[0].epoch_s,
                store.issues[0].end_s,
            )
            for batch in store.batches:
                it.corrected.update(batch.rows if now_s < batch.end_s else ())
        if store.arcs or store.issues:
            it.lat_turns_q32, it.lon_turns_q32 = (
                _signed(area.centre >> 13, 12) << 19,
                _signed(area.lon_turns_q32, 32),
            )
            it.radius_km, it.core_sixteenths, it.mask_deg = 10 * (area.rim >> 9), area.core, area.rim & 31
        for satellite, row in store.ranges.rows.items() if store.ranges else ():
            if now_s <= row.end_s:
                (it.marked if row.sigma < 0 else it.ranged).add(satellite)
        return it

    def _screen(self, ray: Ray) -> int:
        if not ray._is_sound():
            return BAD_INPUT
        return EXPIRED if self._store.held_until_s and ray._ms_since(self._store.held_until_s) > 0 else OK

    def _take(self, frame: bytes, clock_s: int) -> int:
        version, signed, kind = frame[3] >> 5, frame[3] >> 4 & 1, frame[3] & 15
        end = len(frame) - _CRC_BYTES - _TAG_BYTES * signed
        if version != 1:
            return UNKNOWN
        if end < _HEADER_BYTES:
            return MALFORMED
        if self._keyed and not (self._key and signed and _tag_matches(self._key, frame[:end], frame[end:])):
            return UNAUTHENTIC
        stamp_s = int.from_bytes(frame[6:_HEADER_BYTES], "big")
        now_s, event = clock_s or stamp_s, self._admit(frame[4], frame[5], stamp_s, clock_s)
        if event != ACCEPTED:
            return event
        if kind not in (1, 2, 3, 5, 6, 8):
            return UNKNOWN
        if kind <= 3 and self._store.holds_arcs != (kind == 3) and not self._start_afresh(now_s, kind == 3):
            return OTHER_KIND
        payload = _Payload(frame[_HEADER_BYTES:end], stamp_s, now_s)
        try:
            if kind == 1:
                return self._store.take_issue(_Issue(payload), now_s)
            if kind == 2:
                return self._store.take_batch(_Batch(payload), now_s)
            if kind == 5:
                return self._store.take_ranges(_Ranges(payload), now_s)
            if kind == 6:
                return self._carriers.take(_read_blocks(payload), payload.start_s)
            if kind == 8:
                return self._take_burst(payload)
            return self._store.take_arcs(_read_arcs(payload), now_s)
        except _UnknownError:
            return UNKNOWN
        except _MalformedError:
            return MALFORMED

    def _take_burst(self, payload: _Payload) -> int:
        lead_s, period_s = payload.read(12), payload.read(12)
        _require(lead_s <= period_s <= payload.stamp_s + lead_s)
        self._burst = payload.stamp_s + lead_s - period_s, period_s, payload.within(12, 1, period_s)
        return ACCEPTED

    def _admit(self, sender: int, sequence: int, stamp_s: int, clock_s: int) -> int:
        """Check a frame's time, sender and order, and follow them if they pass."""
        now_s, gap = clock_s or stamp_s, sequence - self._sequence - 1 & 255
        if self._wanted_sender not in (ANY_SENDER, sender):
            return OTHER_SENDER
        self._clock_lead_s = _signed(now_s - stamp_s, 32)
        if stamp_s > min(_LAST_STAMP_S, now_s + _MAX_AHEAD_S):
            return UNTIMELY
        if clock_s and self._unclocked and self._stamp_s > now_s + _MAX_AHEAD_S:
            # What came before the clock was set turns out to be from the future.
            self._sender, self._store.held_until_s = ANY_SENDER, 0
        if sender != self._sender:
            if not self._start_afresh(now_s, self._store.holds_arcs):
                return OTHER_SENDER
        elif stamp_s < self._stamp_s or (stamp_s == self._stamp_s and gap >= 127):
            return REPLAYED
        elif sequence:  # a sender that starts again counts from 0
            self.lost += gap
        self._sender, self._sequence, self._stamp_s, self._unclocked = sender, sequence, stamp_s, not clock_s
        return ACCEPTED

    def _start_afresh(self, now_s: int, holds_arcs: bool) -> bool:
        """A second without an answer must lie between two sources, or the change would look like a slip."""
        until_s = self._store.held_until_s
        if until_s and now_s <= until_s + 1:
            return False
        self._store = _Store(self._store.table_words, until_s, holds_arcs)
        self._carriers.phases, self._burst = [{}, {}], (0, 0, 0)  # the count of arcs goes on
        return True
