"""The range corrections of SPEC.md: what a receiver keeps of them, and its answers."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from firmware_sim.engine import ANY_EPHEMERIS, Event, RangeAnswers, Rays, Status, put_rows
from firmware_sim.reference.models import place_in
from formats.arrays import Bools, Floats, Ints
from formats.message.frames import MAX_COUNT, RANGE_RATE_S, RANGE_STEP_M, RangeCorrection, RangeCorrections

_PLACES = 40  # the default C build's, so that both run out of room at the same frame
_MOST_SIGMA_M = 2048
EARLY_S = 30  # how long before its stamp a row answers


class Former(NamedTuple):
    name: int
    end_s: int
    offset: int


@dataclass
class Row:
    sent: RangeCorrection
    stamp_s: int
    end_s: int
    constant: int
    rate: int
    gradients: tuple[int, ...]
    former: Former | None = None

    def former_after(self, old: "Row") -> Former | None:
        if old.sent.sigma_m is None or self.sent.sigma_m is None or old.end_s < self.stamp_s:
            return None
        if old.sent.ephemeris == self.sent.ephemeris:
            return old.former
        old_counts = old.constant + old.rate * Fraction(self.stamp_s - old.stamp_s, RANGE_RATE_S)
        offset = math.floor(old_counts - self.constant + Fraction(1, 2))
        return Former(old.sent.ephemeris, old.end_s, offset) if abs(offset) <= MAX_COUNT else None


def troposphere(rays: Rays, extra_wet_m: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The delay in metres, and its mapping factor."""
    mapping = 1.001 / np.sqrt(0.002001 + np.sin(np.radians(rays.elevation_deg)) ** 2)
    dry_m = 2.305 * np.maximum(0, 1 - rays.height_m / 42_400) ** 5
    wet_m = (0.1 + extra_wet_m) * np.maximum(0, 1 - rays.height_m / 11_000) ** 5
    return mapping * (dry_m + wet_m), mapping


@dataclass
class RangeTable:
    last: RangeCorrections | None = None
    """The frame whose area, edge, growth and zenith terms hold."""
    rows: dict[int, Row] = field(default_factory=dict)

    def take(self, body: RangeCorrections, stamp_s: int, now_s: int) -> Event:
        end_s, event = stamp_s + body.valid_s, Event.ACCEPTED
        if now_s > end_s:
            return Event.UNTIMELY
        if self.last is None or self.last.area != body.area:
            self.rows.clear()
        self.last = body
        for sent in body.corrections:
            rate, gradients = sent.counts[1] if body.rates else 0, sent.counts[1 + body.rates :] or (0, 0)
            row = Row(sent, stamp_s, end_s, sent.counts[0], rate, gradients)
            if sent.sat in self.rows:
                row.former = row.former_after(self.rows[sent.sat])
            elif not self._make_room(sent.sat, stamp_s):
                event = Event.NO_ROOM
                continue
            self.rows[sent.sat] = row
        return event

    def _make_room(self, sat: int, stamp_s: int) -> bool:
        if len(self.rows) == _PLACES:
            ended = [held for held, row in self.rows.items() if row.end_s < stamp_s]
            if ended or max(self.rows) > sat:
                del self.rows[max(ended or self.rows)]
        return len(self.rows) < _PLACES

    def is_marked(self, rays: Rays) -> Bools:
        marked = np.zeros(len(rays.sat), bool)
        for sat, row in self.rows.items():
            if row.sent.sigma_m is None:
                marked |= (
                    (rays.sat == sat) & (rays.time_s <= row.end_s) & (rays.time_s >= row.stamp_s - EARLY_S)
                )
        return marked

    def answers(self, rays: Rays, names: Ints, corrected: Bools) -> RangeAnswers:
        """``corrected`` says which rays' satellites have an ionospheric correction that is running."""
        answers = RangeAnswers.refusals(len(names), Status.NO_SATELLITE if self.rows else Status.NO_MESSAGE)
        for sat in self.rows.keys() & set(rays.sat.tolist()):
            mine = rays.sat == sat
            put_rows(
                answers, mine, self._answers(self.rows[sat], rays.pick(mine), names[mine], corrected[mine])
            )
        return answers

    def _answers(self, row: Row, rays: Rays, names: Ints, corrected: Bools) -> RangeAnswers:
        body, sent, time_s = self.last, row.sent, rays.time_s
        assert body
        place, names = place_in(body.area, rays), np.where(names == ANY_EPHEMERIS, sent.ephemeris, names)
        former = row.former or Former(ANY_EPHEMERIS, 0, 0)
        is_former = (names == former.name) & (time_s <= former.end_s)
        refusals = (
            (Status.EXPIRED, (time_s > row.end_s) | (time_s < row.stamp_s - EARLY_S)),
            (Status.DO_NOT_USE, np.full(len(names), sent.sigma_m is None)),
            (Status.OUTSIDE_AREA, ~place.inside),
            (Status.BELOW_MASK, rays.elevation_deg < body.area.mask_deg),
            (Status.OTHER_EPHEMERIS, (names != sent.ephemeris) & ~is_former),
            (Status.NO_SATELLITE, sent.leans & ~corrected),
        )
        status = np.select([rows for _, rows in refusals], [status for status, _ in refusals], Status.OK)

        age = (time_s - row.stamp_s) / RANGE_RATE_S
        counts = row.constant + row.rate * age + row.gradients[0] * place.x + row.gradients[1] * place.y
        tilt_x_m, tilt_y_m = body.tilt_m or (0, 0)
        troposphere_m, mapping = troposphere(rays, body.zenith_m + tilt_x_m * place.x + tilt_y_m * place.y)
        variance_m2 = (
            (sent.sigma_m or 0) ** 2
            + (mapping * body.sigma_edge_m * place.outward) ** 2
            + (body.sigma_growth_m * (age + is_former)) ** 2
        )
        blank = np.where(status == Status.OK, 0, np.nan)
        return RangeAnswers(
            status.astype(np.uint8),
            (counts + former.offset * is_former) * RANGE_STEP_M + blank,
            troposphere_m + blank,
            np.minimum(np.sqrt(variance_m2), _MOST_SIGMA_M) + blank,
            np.where(status == Status.OK, names, -1),
        )
