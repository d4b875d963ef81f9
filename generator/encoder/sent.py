"""The ionosphere as a receiver has it that has missed no frame, once its hand-overs are done."""

import copy
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.message.frames import Area, Body, Regional, Satellites, Spatial
from generator.bases import Basis, basis_for
from generator.encoder.region import scaled_place
from generator.geometry import Geodetic, LookAngles, pierce_points, unit_vector

_ISSUES_HELD = 3
_MOST_TIME_TERMS = 6
_NO_BASE = -1
_CHANGING = "_issues", "_base_s", "_stamp_s", "_valid_s", "_in_time_tecu", "_in_space_tecu"


class SentTec(NamedTuple):
    stec_tecu: Floats
    """NaN where no issue holds."""
    own_tecu: Floats
    """The part of it that comes from the satellite's own correction."""


class SentIonosphere:
    def __init__(self) -> None:
        self._issues: dict[int, Regional] = {}
        self._bases: dict[tuple[object, ...], Basis] = {}
        self._base_s = np.full(SATELLITE_SLOTS, _NO_BASE)
        self._stamp_s, self._valid_s = np.zeros(SATELLITE_SLOTS), np.ones(SATELLITE_SLOTS)
        self._in_time_tecu = np.zeros((SATELLITE_SLOTS, _MOST_TIME_TERMS))
        self._in_space_tecu = np.zeros((SATELLITE_SLOTS, Spatial.CURVATURE.terms))
        self.corrected_s = self.changed_s = 0
        """The stamps of the latest corrections, and of the latest frame that said anything new."""
        self.faded_s = 0
        """When the hand-over of that frame ends."""
        self.before: SentIonosphere | None = None
        """As it was until that frame. Receivers fade from it to this one."""

    def _change(self, stamp_s: int, handover_s: int) -> None:
        if stamp_s != self.changed_s:
            self.before = None
            before = copy.copy(self)
            for name in _CHANGING:
                setattr(before, name, getattr(self, name).copy())
            self.before, self.changed_s, self.faded_s = before, stamp_s, 0
        self.faded_s = max(self.faded_s, stamp_s + handover_s)

    def take(self, stamp_s: int, body: Body) -> None:
        if isinstance(body, Regional) and self._issues.get(body.epoch_s) != body:
            self._change(stamp_s, body.handover_s)
            self._issues[body.epoch_s] = body
            for epoch_s in sorted(self._issues)[:-_ISSUES_HELD]:
                del self._issues[epoch_s]
        elif isinstance(body, Satellites) and body.corrections:
            self._change(stamp_s, body.handover_s)
            sats, powers = [row.sat for row in body.corrections], body.time_degree + 1
            terms_tecu = body.step_tecu * np.array([row.counts for row in body.corrections])
            self._in_time_tecu[sats] = 0
            self._in_space_tecu[sats] = 0
            self._in_time_tecu[sats, :powers] = terms_tecu[:, :powers]
            self._in_space_tecu[sats, : body.spatial.terms] = terms_tecu[:, powers:]
            self._base_s[sats], self._stamp_s[sats], self._valid_s[sats] = (
                body.base_epoch_s,
                stamp_s,
                body.valid_s,
            )
            self.corrected_s = stamp_s

    def slant_tec(self, time_s: float, sat: Ints, places: Geodetic, look: LookAngles) -> SentTec:
        """For flat arrays of rays, with no check of the area or the mask."""
        live = [epoch_s for epoch_s, issue in self._issues.items() if time_s <= epoch_s + issue.valid_s]
        stec_tecu, own_tecu = np.full(len(sat), np.nan), np.zeros(len(sat))
        if not live:
            return SentTec(stec_tecu, own_tecu)
        since = (time_s - self._stamp_s[sat]) / self._valid_s[sat]
        # A satellite stays on its correction's base; one without a correction is on the newest issue.
        corrected = (since < 1) & (self._base_s[sat, None] == live[-2:]).any(axis=1)
        base_s = np.where(corrected, self._base_s[sat], live[-1])
        for epoch_s in live[-2:]:
            if (rows := base_s == epoch_s).any():
                issue = self._issues[epoch_s]
                at = Geodetic(*(part[rows] for part in places))
                own_tecu[rows] = corrected[rows] * self._terms_tecu(issue.area, sat[rows], since[rows], at)
                towards = LookAngles(*(angles[rows] for angles in look))
                stec_tecu[rows] = self._issue_tecu(issue, time_s, at, towards) + own_tecu[rows]
        return SentTec(np.maximum(stec_tecu, 0), own_tecu)

    def _terms_tecu(self, area: Area, sat: Ints, u: Floats, places: Geodetic) -> Floats:
        x, y = scaled_place(area, unit_vector(places.lat_deg, places.lon_deg))
        in_time = np.vander(np.minimum(u, 1), _MOST_TIME_TERMS, increasing=True)
        in_space = np.column_stack([x, y, x * u, y * u, x * x, x * y, y * y])
        return np.asarray(
            np.sum(in_time * self._in_time_tecu[sat], axis=1)
            + np.sum(in_space * self._in_space_tecu[sat], axis=1)
        )

    def _issue_tecu(self, issue: Regional, time_s: float, places: Geodetic, look: LookAngles) -> Floats:
        u, total = (time_s - issue.epoch_s) / issue.valid_s, np.zeros(len(places.lat_deg))
        pierced = pierce_points(places, look, [shell.height_km for shell in issue.shells])
        for shell, (unit, mapping) in zip(issue.shells, pierced, strict=True):
            counts = np.zeros(max(len(block.counts) for block in shell.blocks))
            for power, block in enumerate(shell.blocks):
                counts[: len(block.counts)] += np.array(block.counts) * u**power
            key = issue.basis, issue.area, shell.extent_deg, max(block.degree for block in shell.blocks)
            if key not in self._bases:
                self._bases = {old: basis for old, basis in self._bases.items() if old[1] == issue.area}
                self._bases[key] = basis_for(*key)
            total += self._bases[key].design(unit) @ counts * mapping
        return total * issue.step_tecu
