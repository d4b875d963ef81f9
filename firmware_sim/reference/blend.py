"""The hand-over of SPEC.md: each source takes its share of the weight that the newer ones left."""

import numpy as np

from firmware_sim.engine import Answers, Rays, Status
from firmware_sim.reference.models import LAST_TIME, Place, place_in, regional_tecu, terms_tecu
from firmware_sim.reference.store import LINGER_S, HeldArc, HeldCorrections, Issue, Store
from formats.arrays import Bools, Floats
from formats.message.frames import GROWTH_S, Area

LEAST_STEC_TECU, MOST_STEC_TECU, MOST_SIGMA_TECU = -50, 2000, 16384


def _fade(elapsed_s: Floats, handover_s: int) -> Floats:
    x = np.clip(elapsed_s / handover_s, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))


class Blend:
    """The sums for some rays. A ray is open until it is refused, or until ``answers``."""

    def __init__(self, rays: Rays, status: Status) -> None:
        self.rays = rays
        self.status = np.full(len(rays.sat), status, np.uint8)
        self.rest, self.stec_tecu, self.mapping, self.slant_tecu2, self.vertical_tecu2 = np.zeros(
            (5, len(rays.sat))
        )
        self.corrections: list[tuple[Floats, Floats]] = []
        """The weight and the value of each of the store's batches."""
        self._places: dict[Area, Place] = {}

    def place(self, area: Area) -> Place:
        if area not in self._places:
            self._places[area] = place_in(area, self.rays)
        return self._places[area]

    def decide(self, rows: Bools, end_s: int, area: Area) -> None:
        """These rays' newest source has this end and area."""
        refusals = {
            Status.EXPIRED: self.rays.time_s > end_s,
            Status.OUTSIDE_AREA: ~self.place(area).inside,
            Status.BELOW_MASK: self.rays.elevation_deg < area.mask_deg,
        }
        self.status[rows] = np.select(list(refusals.values()), list(refusals), Status.OK)[rows]
        self.rest[rows] = self.status[rows] == Status.OK

    def take(self, share: Floats) -> Floats:
        weight = self.rest * share
        self.rest -= weight
        return np.asarray(weight)

    def add(self, weight: Floats, tecu: Floats) -> None:
        plausible = (tecu >= LEAST_STEC_TECU) & (tecu <= MOST_STEC_TECU)
        self.stec_tecu += np.where(weight > 0, weight * np.where(plausible, np.maximum(tecu, 0), np.nan), 0)

    def answers(self) -> Answers:
        self.status[(self.status == Status.OK) & np.isnan(self.stec_tecu)] = Status.IMPLAUSIBLE
        sigma_tecu = np.minimum(
            np.sqrt(self.slant_tecu2 + self.mapping**2 * self.vertical_tecu2), MOST_SIGMA_TECU
        )
        blank = np.where(self.status == Status.OK, 0, np.nan)
        return Answers(self.status, self.stec_tecu + blank, sigma_tecu + blank)


def _weigh_batch(blend: Blend, batch: HeldCorrections) -> tuple[Floats, Floats]:
    """The weight that it takes, and its terms."""
    body, rays, place = batch.body, blend.rays, blend.place(batch.base.model.area)
    sats = np.array([row.sat for row in batch.rows])
    which = np.minimum(np.searchsorted(sats, rays.sat), len(sats) - 1)
    share = _fade(rays.time_s - batch.start_s, body.handover_s) * _fade(
        batch.end_s - rays.time_s, body.handover_s
    )
    weight = blend.take(share * (sats[which] == rays.sat) * place.inside)
    if not weight.any():
        return weight, np.zeros_like(weight)
    age_s = rays.time_s - batch.stamp_s
    blend.slant_tecu2 += weight * np.array([row.sigma_tecu for row in batch.rows])[which] ** 2
    blend.vertical_tecu2 += weight * (
        (body.sigma_edge_tecu * place.outward) ** 2 + (body.sigma_growth_tecu * age_s / GROWTH_S) ** 2
    )
    coefficients_tecu = np.array([row.counts for row in batch.rows])[which] * body.step_tecu
    return weight, terms_tecu(coefficients_tecu, body.spatial, age_s / body.valid_s, place)


def _weigh_issue(blend: Blend, issue: Issue, below: Issue | None, reached: Bools) -> Floats:
    model, time_s = issue.model, blend.rays.time_s
    share = np.ones_like(time_s)
    if below and below.end_s + 1 >= issue.start_s:
        share = np.where(
            blend.place(below.model.area).inside, _fade(time_s - issue.start_s, model.handover_s), 1
        )
    weight = blend.take(share * reached)
    blend.vertical_tecu2 += weight * (
        model.sigma_tecu**2
        + (model.sigma_edge_tecu * blend.place(model.area).outward) ** 2
        + (model.sigma_growth_tecu * (time_s - model.epoch_s) / GROWTH_S) ** 2
    )
    return weight


def regional_blend(store: Store, rays: Rays) -> Blend:
    blend = Blend(rays, Status.NO_MESSAGE)
    for issue in reversed(store.issues):
        blend.decide(rays.time_s >= issue.start_s, issue.end_s, issue.model.area)
    corrections = [(batch.base, *_weigh_batch(blend, batch)) for batch in store.batches]
    reached, no_terms = np.zeros(len(rays.sat), bool), np.zeros(len(rays.sat))
    values_tecu = dict.fromkeys(store.issues, no_terms)
    for issue, below in zip(store.issues, [*store.issues[1:], None], strict=False):
        reached |= rays.time_s >= issue.start_s
        sources = [(weight, terms) for base, weight, terms in corrections if base is issue]
        sources.append((_weigh_issue(blend, issue, below, reached), no_terms))
        if len(rows := np.flatnonzero(np.any([weight for weight, _ in sources], axis=0))):
            slant, value_tecu = regional_tecu(issue.model, rays.pick(rows)), no_terms.copy()
            value_tecu[rows] = slant.tecu
            values_tecu[issue] = value_tecu
            blend.status[rows[~slant.covered]] = Status.OUTSIDE_EXTENT
            blend.mapping[rows] = np.maximum(blend.mapping[rows], slant.mapping)
            for weight, terms in sources:
                blend.add(weight, value_tecu + terms)
    blend.corrections = [(weight, values_tecu[base] + terms) for base, weight, terms in corrections]
    return blend


def regional_answers(store: Store, rays: Rays) -> Answers:
    return regional_blend(store, rays).answers()


def _add_arc(blend: Blend, held: HeldArc, weight: Floats) -> None:
    body, arc, place = held.body, held.arc, blend.place(held.body.area)
    time = np.minimum(2 * (blend.rays.time_s - arc.start_s) / arc.valid_s - 1, LAST_TIME)
    blend.add(weight, terms_tecu(np.array(arc.correction.counts) * body.step_tecu, body.spatial, time, place))
    blend.slant_tecu2 += weight * (arc.correction.sigma_tecu**2 + (body.sigma_edge_tecu * place.outward) ** 2)


def _satellite_answers(arcs: list[HeldArc], rays: Rays) -> Answers:
    """The arcs are one satellite's, the latest first."""
    blend, time_s = Blend(rays, Status.NO_SATELLITE), rays.time_s
    turn = np.full(len(time_s), -1)  # the arc that each ray's remaining weight goes to next
    for index, held in reversed(list(enumerate(arcs))):
        current = (time_s >= held.start_s) & (np.floor(time_s) <= held.end_s + LINGER_S)
        blend.decide(current, held.end_s, held.body.area)
        turn[current] = index
    for index, held in enumerate(arcs):
        mine, share = turn == index, np.ones_like(time_s)
        for older, below in reversed(list(enumerate(arcs))[index + 1 :]):
            rows = mine & (time_s >= below.start_s) & (below.end_s + 1 >= held.start_s)
            fading = _fade(time_s - held.start_s, held.body.handover_s)
            share[rows], turn[rows] = np.where(blend.place(below.body.area).inside, fading, 1)[rows], older
        _add_arc(blend, held, blend.take(share * mine))
    return blend.answers()


def arc_answers(store: Store, rays: Rays) -> Answers:
    answers = Answers.refusals(len(rays.sat), Status.NO_SATELLITE if store.arcs else Status.NO_MESSAGE)
    latest_first = sorted(store.arcs, key=lambda held: -held.arc.start_s)
    for sat in np.unique(rays.sat):
        if arcs := [held for held in latest_first if held.arc.correction.sat == sat]:
            answers.put(rays.sat == sat, _satellite_answers(arcs, rays.pick(rays.sat == sat)))
    return answers
