"""What a receiver keeps of the frames that it admits, by the rules of SPEC.md."""

from dataclasses import dataclass, field

import numpy as np

from firmware_sim.engine import Event, Rays
from firmware_sim.reference.range_store import RangeTable
from formats.arrays import Bools
from formats.message.frames import Arc, Arcs, Correction, Regional, Revisions, Satellites

LAG_S = 2
LINGER_S = 321
_ISSUES = 3
# The default C build's table, so that both run out of room at the same frame.
_TABLE_WORDS, _BATCH_WORDS, _ARC_WORDS = 1280, 14, 11
_REVISED_ROWS = 160


@dataclass(eq=False)
class Issue:
    model: Regional
    start_s: int

    @property
    def end_s(self) -> int:
        return self.model.epoch_s + self.model.valid_s


@dataclass
class HeldCorrections:
    body: Satellites
    base: Issue
    stamp_s: int
    start_s: int
    end_s: int
    rows: list[Correction]
    revisions: Revisions | None = None
    """The body's, if there was room for them."""

    @property
    def words(self) -> int:
        return _BATCH_WORDS + sum(1 + len(row.counts) for row in self.rows)


@dataclass
class HeldArc:
    body: Arcs
    arc: Arc
    start_s: int

    @property
    def end_s(self) -> int:
        return self.arc.start_s + self.arc.valid_s


@dataclass
class Store:
    """Issues and batches are newest first."""

    held_until_s: int = 0
    issues: list[Issue] = field(default_factory=list)
    batches: list[HeldCorrections] = field(default_factory=list)
    arcs: list[HeldArc] = field(default_factory=list)
    ranges: RangeTable = field(default_factory=RangeTable)

    def is_corrected(self, rays: Rays) -> Bools:
        """Where the satellite has a correction that has started and not ended."""
        corrected = np.zeros(len(rays.sat), bool)
        for batch in self.batches:
            running = (rays.time_s >= batch.start_s) & (rays.time_s < batch.end_s)
            corrected |= running & np.isin(rays.sat, [row.sat for row in batch.rows])
        return corrected

    def take_regional(self, model: Regional, stamp_s: int, now_s: int) -> Event:
        issue = Issue(model, max(stamp_s, now_s))
        if self.issues and model.epoch_s <= self.issues[0].model.epoch_s:
            return Event.REPEAT
        if issue.end_s >= issue.start_s and not self._free_oldest(issue.start_s, now_s):
            return Event.NO_ROOM
        self.held_until_s = max(self.held_until_s, issue.end_s)
        if issue.end_s < issue.start_s:
            return Event.UNTIMELY
        self.issues = [issue, *self.issues][:_ISSUES]
        self._tidy(now_s, LAG_S)
        return Event.ACCEPTED

    def _free_oldest(self, start_s: int, now_s: int) -> bool:
        if len(self.issues) == _ISSUES:
            _, above, oldest = self.issues
            if oldest.end_s + 1 >= above.start_s and now_s < above.start_s + above.model.handover_s:
                return False
        self._tidy(now_s, LAG_S)
        if any(batch.base in self.issues[2:] and batch.end_s > now_s for batch in self.batches):
            return False
        for batch in self.batches:
            if batch.base in self.issues[1:2]:
                batch.end_s = min(batch.end_s, start_s + batch.body.handover_s)
        return True

    def take_satellites(self, body: Satellites, stamp_s: int, now_s: int) -> Event:
        base = next((issue for issue in self.issues[:2] if issue.model.epoch_s == body.base_epoch_s), None)
        if base is None:
            return Event.NO_BASE
        end_s = min(stamp_s + body.valid_s, base.end_s)
        batch = HeldCorrections(body, base, stamp_s, max(stamp_s, now_s), end_s, list(body.corrections))
        if batch.end_s <= batch.start_s:
            return Event.UNTIMELY
        for lag_s in (LAG_S, 0):
            self._tidy(now_s, lag_s)
            room = _TABLE_WORDS - sum(held.words for held in self.batches)
            if batch.words <= room:
                break
        while batch.rows and batch.words > room:
            batch.rows.pop()
        if len(batch.rows) + sum(len(held.rows) for held in self.batches if held.revisions) <= _REVISED_ROWS:
            batch.revisions = body.revisions
        if batch.rows:
            self.batches.insert(0, batch)
        return Event.ACCEPTED if len(batch.rows) == len(body.corrections) else Event.NO_ROOM

    def _tidy(self, now_s: int, lag_s: int) -> None:
        live = [batch for batch in self.batches if batch.end_s + lag_s > now_s and batch.base in self.issues]
        covered: set[int] = set()
        for batch in live:
            batch.rows = [row for row in batch.rows if row.sat not in covered]
            if batch.start_s + batch.body.handover_s + lag_s <= now_s < batch.end_s - batch.body.handover_s:
                covered.update(row.sat for row in batch.rows)
        self.batches = [batch for batch in live if batch.rows]

    def take_arcs(self, body: Arcs, stamp_s: int, now_s: int) -> Event:
        self.arcs = [held for held in self.arcs if held.end_s + LINGER_S + LAG_S >= now_s]
        events = [
            self._take_arc(HeldArc(body, arc, max(arc.start_s, stamp_s, now_s)), now_s) for arc in body.arcs
        ]
        return next((e for e in (Event.NO_ROOM, Event.ACCEPTED, Event.UNTIMELY) if e in events), Event.REPEAT)

    def _take_arc(self, new: HeldArc, now_s: int) -> Event:
        if new.end_s >= new.start_s:
            for held in self.arcs:
                later_s = held.arc.start_s - new.arc.start_s
                if held.arc.correction.sat == new.arc.correction.sat and (
                    later_s == 0 or (later_s > 0 and held.start_s < now_s)
                ):
                    return Event.REPEAT
            if sum(_ARC_WORDS + len(held.arc.correction.counts) for held in (*self.arcs, new)) > _TABLE_WORDS:
                return Event.NO_ROOM
            self.arcs.append(new)
        self.held_until_s = max(self.held_until_s, new.end_s)
        return Event.ACCEPTED if new.end_s >= new.start_s else Event.UNTIMELY
