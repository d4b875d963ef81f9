"""The carrier corrections of SPEC.md: what a receiver keeps of them, and its answers."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from firmware_sim.engine import CARRIER_PLACES, CarrierAnswers, Event, Rays, Status, put_rows
from firmware_sim.reference.range_store import EARLY_S, troposphere
from formats.arrays import Bools
from formats.message.frames import (
    ANCHOR_STEP_DEG,
    CARRIER_COUNTS_PER_CYCLE,
    CARRIER_FLOOR_M,
    CARRIER_MODULUS_COUNTS,
    CARRIER_RATE_S,
    CARRIER_SIGMAS_M,
    Carrier,
    CarrierBlock,
    CarrierRow,
)

_MAX_PHASE_COUNTS = 30000
_TURN_COUNTS = 65536


@dataclass
class Phase:
    """One satellite's last row at one anchor."""

    sent: CarrierRow
    block: CarrierBlock
    epoch_s: int
    counts: int
    arc: int = 0

    @property
    def end_s(self) -> int:
        return self.epoch_s + self.block.valid_s

    def covers(self, other: "Phase") -> bool:
        """Whether the sender says that this phase has been unbroken since the other's epoch."""
        return 0 <= self.epoch_s - other.epoch_s <= min(self.sent.unbroken_s, self.block.based_s)

    def continued_from(self, old: "Phase | None") -> "Phase | None":
        if old is None or not self.covers(old):
            return None
        elapsed = Fraction(self.epoch_s - old.epoch_s, CARRIER_RATE_S[self.block.further])
        predicted = old.counts + old.sent.rate_counts * elapsed
        wraps = math.ceil((predicted - self.counts) / CARRIER_MODULUS_COUNTS - Fraction(1, 2))
        counts = self.counts + wraps * CARRIER_MODULUS_COUNTS
        fits = -_MAX_PHASE_COUNTS <= counts < _MAX_PHASE_COUNTS
        return replace(self, counts=counts, arc=old.arc) if fits else None


@dataclass
class Anchor:
    last: CarrierBlock | None = None
    """The block whose place and gradient hold."""
    phases: dict[int, Phase] = field(default_factory=dict)

    @property
    def until_s(self) -> float:
        return max((phase.end_s for phase in self.phases.values()), default=-math.inf)

    def is_at(self, block: CarrierBlock) -> bool:
        last = self.last
        return last is not None and (last.lat_counts, last.lon_counts) == (block.lat_counts, block.lon_counts)


class CarrierTable:
    def __init__(self) -> None:
        self._first, self._further = Anchor(), Anchor()
        self._user_deg: tuple[float, float] | None = None
        self._arcs = 0

    def drop(self) -> None:
        """The user's place and the count of arcs stay."""
        self._first.phases.clear()
        self._further.phases.clear()

    def place(self, lat_deg: float, lon_deg: float) -> None:
        self._user_deg = lat_deg, lon_deg

    def take(self, body: Carrier, stamp_s: int, now_s: int) -> Event:
        event = Event.ACCEPTED
        for block in body.blocks:
            epoch_s = stamp_s - block.lag_s
            if max(now_s, stamp_s) > epoch_s + block.valid_s:
                event = Event.UNTIMELY
            elif not block.further or self._wants(block, epoch_s):
                self._open(block, epoch_s)
                fitted = [self._follow(Phase(row, block, epoch_s, row.phase_counts)) for row in block.rows]
                event = event if all(fitted) else Event.NO_ROOM
        return event

    def _is_clearly_nearer(self, one: CarrierBlock | None, other: CarrierBlock | None) -> bool:
        if self._user_deg is None or one is None or other is None:
            return False
        lat_counts, lon_counts = (math.floor(deg / ANCHOR_STEP_DEG) for deg in self._user_deg)
        cosine_256ths = round(256 * math.cos(math.radians(self._user_deg[0])))

        def square(block: CarrierBlock) -> int:
            across = (block.lon_counts - lon_counts + _TURN_COUNTS // 2) % _TURN_COUNTS - _TURN_COUNTS // 2
            return (block.lat_counts - lat_counts) ** 2 + (across * cosine_256ths // 256) ** 2

        return 5 * square(one) // 4 < square(other)

    def _wants(self, block: CarrierBlock, epoch_s: int) -> bool:
        """Whether to take a further anchor's block. One that is no longer wanted is dropped."""
        in_use = self._further if self._further.until_s >= epoch_s else self._first
        if in_use is self._first or not in_use.is_at(block):
            return self._is_clearly_nearer(block, in_use.last)
        if self._is_clearly_nearer(self._first.last, block):
            in_use.phases.clear()
        return bool(in_use.phases)

    def _open(self, block: CarrierBlock, epoch_s: int) -> None:
        anchor = self._further if block.further else self._first
        for sat, phase in list(anchor.phases.items()):
            if not anchor.is_at(block) or phase.end_s < epoch_s or phase.epoch_s < epoch_s - block.based_s:
                del anchor.phases[sat]
                self._further.phases.pop(sat, None)
        anchor.last = block

    def _follow(self, phase: Phase) -> bool:
        """Returns whether there was room."""
        sat, further = phase.sent.sat, phase.block.further
        first = self._first.phases.get(sat)
        if first is None and (further or len(self._first.phases) == CARRIER_PLACES):
            return further
        phases = (self._further if further else self._first).phases
        continued = phase.continued_from(phases.get(sat))
        if continued is None:
            phase.arc = self._arcs = (self._arcs + 1) % 2**16
            self._further.phases.pop(sat, None)
        phases[sat] = continued or phase
        if further and first and not phase.covers(first):
            del phases[sat]
        return True

    def answers(self, rays: Rays, marked: Bools) -> CarrierAnswers:
        answers = CarrierAnswers.refusals(len(marked), Status.NO_SATELLITE)
        at_further = rays.time_s <= self._further.until_s
        for anchor, in_use in (self._first, ~at_further), (self._further, at_further):
            for sat in anchor.phases.keys() & set(rays.sat.tolist()):
                mine = in_use & (rays.sat == sat)
                put_rows(answers, mine, self._answers(anchor, sat, rays.pick(mine)))
        for status, rows in (  # the last that applies holds
            (Status.BELOW_MASK, rays.elevation_deg < 0),
            (Status.NO_MESSAGE, np.full(len(marked), not self._first.phases)),
            (Status.DO_NOT_USE, marked),
        ):
            put_rows(answers, rows, CarrierAnswers.refusals(int(rows.sum()), status))
        return answers

    def _answers(self, anchor: Anchor, sat: int, rays: Rays) -> CarrierAnswers:
        first, count = self._first.phases[sat], len(rays.sat)
        counts, variance_m2, expired = np.zeros(count), np.zeros(count), np.zeros(count, bool)
        for phase in [first] if anchor is self._first else [first, anchor.phases[sat]]:
            age = (rays.time_s - phase.epoch_s) / CARRIER_RATE_S[phase.block.further]
            counts += phase.counts + phase.sent.rate_counts * age
            growth = (3 * np.abs(age) + 2 * age**2) / 5
            variance_m2 += CARRIER_FLOOR_M**2 + CARRIER_SIGMAS_M[phase.sent.grade] ** 2 * growth
            expired |= (rays.time_s > phase.end_s) | (rays.time_s < phase.epoch_s - EARLY_S)
        assert anchor.last
        shared = (
            anchor.last.gradient_mm_per_km,
            anchor.last.lat_counts * ANCHOR_STEP_DEG,
            anchor.last.lon_counts * ANCHOR_STEP_DEG,
            first.epoch_s,
            first.sent.ephemeris,
            first.block.ephemeris_mask,
            anchor.phases[sat].arc,
        )
        values = (counts / CARRIER_COUNTS_PER_CYCLE, troposphere(rays)[0], np.sqrt(variance_m2))
        answers = CarrierAnswers.refusals(count, Status.EXPIRED)
        put_rows(answers, ~expired, (Status.OK, *(column[~expired] for column in values), *shared))
        return answers
