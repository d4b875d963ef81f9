"""Satellites' corrections: what the estimator knows of each one's rays beyond a regional issue."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats, Ints, rms
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.message.fields import MAX_SIGMA_CODE, SIGMA_CODES_PER_OCTAVE, code_bits, sigma_of_code
from formats.message.frames import (
    GROWTH_S,
    MAX_SATELLITES_IN_FRAME,
    Correction,
    Revision,
    Revisions,
    Satellites,
)
from formats.message.layout import SATELLITE_ORDER
from formats.message.revisions import PASS_NUMBERS
from generator.encoder.allocation import PADDING_BITS, TERMS, Allocation, Allocator
from generator.encoder.issues import Issue
from generator.encoder.plan import TIME_TERMS, Plan, handover_s, satellite_valid_s
from generator.encoder.region import MASK_DEG, Region, scaled_place
from generator.encoder.sigmas import covering_tecu, sendable_tecu
from generator.geometry import LookAngles, local_axes, pierce_points, to_ecef_m
from generator.ionosphere.forecast import Forecast
from generator.orbits import Orbits

RECEIVER_WORDS = 1280
"""The table of corrections that every receiver has (SPEC.md)."""
RUNS = 64  # that the message tells apart
_PAST_S = np.array([0.0, -120.0, -240.0])


class Wanted(NamedTuple):
    """For each satellite, what the estimator knows beyond the regional model as it was sent."""

    sats: Ints
    stec_tecu: Floats
    """(time, satellite, user)."""
    repair_tecu: Floats
    """Of a faulty group delay. It comes on top."""
    mapping: Floats
    """(satellite, user)."""
    lonely_look: LookAngles
    """(satellite, place), from the region's two loneliest places."""


class SatelliteEncoder:
    """For one region."""

    def __init__(self, region: Region, plan: Plan) -> None:
        self.region, self._plan = region, plan
        places = [np.r_[a, b] for a, b in zip(region.users.places, region.loneliest.places, strict=True)]
        self._axes, self._places_m = local_axes(*places[:2]), to_ecef_m(*places)
        self._allocators: dict[int, Allocator] = {}
        self.handover_s = self._faded_from_s = 0
        self._jump_tecu = 0.0
        self._held_tecu = np.zeros((SATELLITE_SLOTS, len(region.users.weight)))
        """What each satellite's latest terms come to at the users, when the next are due."""

    def _wanted(
        self, time_s: int, forecast: Forecast, orbits: Orbits, base: Issue, interval_s: int
    ) -> Wanted | None:
        places, ahead_s = self.region.users.places, _ahead_s(interval_s)
        sats, (azimuth_deg, elevation_deg) = self._look(forecast.sats, time_s, ahead_s, orbits)
        if not len(sats):
            return None
        look = LookAngles(azimuth_deg[..., :-2], elevation_deg[..., :-2])
        pierced = pierce_points(places, look, forecast.heights_km)
        stec_tecu = forecast.slant_tecu(sats, places, pierced, time_s + ahead_s)
        stec_tecu -= base.slant_tecu(pierced, time_s + ahead_s[:, None, None])
        repair_tecu = forecast.repair_tecu[sats] * self._plan.group_delay_repair
        lonely_look = LookAngles(azimuth_deg[0, :, -2:], elevation_deg[0, :, -2:])
        return Wanted(sats, stec_tecu, repair_tecu, pierced[0].mapping[0], lonely_look)

    def frames(
        self,
        time_s: int,
        forecast: Forecast,
        orbits: Orbits,
        base: Issue,
        newest: Issue,
        interval_s: int,
        allowance_bytes: float,
    ) -> list[Satellites]:
        if (wanted := self._wanted(time_s, forecast, orbits, base, interval_s)) is None:
            return []
        allocator = self._allocator(interval_s)
        generations = max(2 + self.handover_s // interval_s, 3)  # that a receiver holds at once
        trusted_tecu = wanted.stec_tecu * self.region.trust + wanted.repair_tecu[:, None]
        # A repair revises the level too.
        revision_tecu = forecast.revision_tecu[wanted.sats] + wanted.repair_tecu
        passes, most_words = forecast.passes[wanted.sats] % PASS_NUMBERS, RECEIVER_WORDS // generations
        chosen = allocator.allocate(
            np.hstack(list(trusted_tecu)), revision_tecu, passes, allowance_bytes, most_words
        )
        if chosen is None:
            return []

        sats, repair_tecu = wanted.sats[chosen.rows], wanted.repair_tecu[chosen.rows]
        sent_tecu = chosen.counts * chosen.step_tecu @ allocator.design[:, : TERMS[chosen.spatial]].T
        sent_tecu = sent_tecu.reshape(len(sats), 2, -1).swapaxes(0, 1)
        self._plan_fade(time_s, sats, sent_tecu, repair_tecu, max(newest.jump_tecu, base.jump_tecu))
        sigma_tecu, edge_tecu, growth_tecu = self._sigmas_tecu(
            forecast, wanted, chosen.rows, sent_tecu, interval_s
        )
        body = Satellites(
            base_epoch_s=base.body.epoch_s,
            valid_s=satellite_valid_s(interval_s),
            handover_s=self.handover_s,
            sigma_edge_tecu=sendable_tecu(edge_tecu),
            sigma_growth_tecu=sendable_tecu(growth_tecu),
            step_tecu=chosen.step_tecu,
            time_degree=TIME_TERMS - 1,
            spatial=chosen.spatial,
            corrections=(),
        )
        if self._plan.revisions:
            body = replace(body, revisions=self._revisions(forecast, sats, chosen, interval_s))
        return self._packed(body, sats, sigma_tecu, chosen, allocator.header_bits[chosen.spatial])

    def _revisions(self, forecast: Forecast, sats: Ints, chosen: Allocation, interval_s: int) -> Revisions:
        core_tecu, rim_tecu = forecast.drift_tecu(self.region.loneliest_gap_km, interval_s)
        passes, counts = forecast.passes[sats] % PASS_NUMBERS, chosen.revision_counts
        return Revisions(
            run=forecast.run % RUNS,
            drift_tecu=sendable_tecu(np.hypot(core_tecu, chosen.step_tecu / 3)),
            drift_edge_tecu=sendable_tecu(np.sqrt(max(rim_tecu**2 - core_tecu**2, 0))),
            step_tecu=chosen.step_tecu,
            gradients=False,
            rows=tuple(map(Revision, sats.tolist(), passes.tolist(), zip(counts.tolist()))),
        )

    def _sigmas_tecu(
        self, forecast: Forecast, wanted: Wanted, rows: Ints, sent_tecu: Floats, interval_s: int
    ) -> tuple[Floats, float, float]:
        """Each sent satellite's slant sigma, and the vertical ones of edge and growth that all share."""
        repair_tecu, mapping = wanted.repair_tecu[rows], wanted.mapping[rows]
        miss_tecu = np.abs(sent_tecu - (wanted.stec_tecu[:, rows] + repair_tecu[:, None])).max(axis=0)
        core_miss_tecu, edge_miss_tecu = covering_tecu(miss_tecu, self.region.users.outward)
        look = LookAngles(*(angles[rows] for angles in wanted.lonely_look))
        core_tecu, rim_tecu = forecast.sigma_tecu(self.region.loneliest.places, look, wanted.sats[rows]).T
        # With a third of a repair in it, sigma also holds for one who wants the ionosphere alone.
        sigma_tecu = np.sqrt(core_tecu**2 + core_miss_tecu**2 + (repair_tecu / 3) ** 2)

        edge_tecu2 = (np.maximum(rim_tecu**2 - core_tecu**2, 0) + edge_miss_tecu**2) / mapping[:, 0] ** 2
        edge_tecu = np.sqrt(max(edge_tecu2.mean(), edge_tecu2.max() / 2))
        # A receiver that misses the next frames follows the slope on, though the truth bends.
        slope_tecu = rms((sent_tecu[1] - sent_tecu[0]) / mapping) * GROWTH_S / np.ptp(_ahead_s(interval_s))
        return sigma_tecu, edge_tecu, np.hypot(forecast.growth_tecu, slope_tecu / 2)

    def _plan_fade(
        self, time_s: int, sats: Ints, sent_tecu: Floats, repair_tecu: Floats, issue_jump_tecu: float
    ) -> None:
        """Set the hand-over by the largest jump that a receiver may have to fade across."""
        moved_tecu = np.maximum(np.abs(sent_tecu).max(axis=0), np.abs(sent_tecu[0] - self._held_tecu[sats]))
        # A repair goes out twice, and two fades at once bend twice as sharply.
        jump_tecu = np.max(moved_tecu * np.where(repair_tecu[:, None], 2, 1))
        # One that is not renewed fades out two issues later, across both of their changes.
        jump_tecu += 2 * issue_jump_tecu
        # What the last fade has not yet covered, this one must.
        done = min((time_s - self._faded_from_s) / max(self.handover_s, 1), 1)
        self._jump_tecu, self._faded_from_s = max(jump_tecu, self._jump_tecu * (1 - done**2)), time_s
        self.handover_s = handover_s(self._jump_tecu)
        self._held_tecu[sats] = sent_tecu[1]

    def _look(self, sats: Ints, time_s: int, ahead_s: Floats, orbits: Orbits) -> tuple[Ints, LookAngles]:
        """(time, satellite, place). The orbit is carried on from the past, so no later ephemeris counts."""
        past_m = orbits.position_m(sats, time_s + _PAST_S[:, None])
        known = np.isfinite(past_m).all(axis=(0, 2))
        carry = np.vander(ahead_s, 3) @ np.linalg.inv(np.vander(_PAST_S, 3))
        sight_m = np.tensordot(carry, past_m[:, known], 1)[:, :, None] - self._places_m
        east, north, up = np.einsum("pij,tspj->itsp", self._axes, sight_m)
        elevation_deg = np.maximum(np.degrees(np.arctan2(up, np.hypot(east, north))), MASK_DEG)
        return sats[known], LookAngles(np.degrees(np.arctan2(east, north)), elevation_deg)

    def _allocator(self, interval_s: int) -> Allocator:
        if interval_s not in self._allocators:
            users = self.region.users
            x, y = np.tile(scaled_place(self.region.area, users.unit), 2)
            u = np.repeat(_ahead_s(interval_s) / satellite_valid_s(interval_s), len(users.weight))
            design = np.column_stack([np.ones_like(u), u, x, y, x * u, y * u, x * x, x * y, y * y])
            self._allocators[interval_s] = Allocator(design, np.tile(users.weight, 2), self._plan)
        return self._allocators[interval_s]

    def _packed(
        self, body: Satellites, sats: Ints, sigma_tecu: Floats, chosen: Allocation, header_bits: int
    ) -> list[Satellites]:
        """Share the satellites among as few frames as hold them."""
        sigma_tecu = np.clip(sigma_tecu, sigma_of_code(0), sigma_of_code(MAX_SIGMA_CODE))
        sigma_codes = np.ceil(SIGMA_CODES_PER_OCTAVE * np.log2(sigma_tecu / sigma_tecu.min())) + 1
        names = np.c_[np.diff(sats, prepend=sats[0] - 1) - 1, sigma_codes]
        ends_bits = np.cumsum(chosen.bits + code_bits(names.astype(np.int64), SATELLITE_ORDER).sum(axis=1))
        room_bits = 8 * (self._plan.frame_bytes - self._plan.overhead_bytes) - header_bits
        room_bits += PADDING_BITS  # a full frame has none
        rows = list(map(Correction, sats.tolist(), sigma_tecu.tolist(), map(tuple, chosen.counts.tolist())))
        bodies, start = [], 0
        while start < len(rows):
            end = int(np.searchsorted(ends_bits, room_bits + (ends_bits[start - 1] if start else 0), "right"))
            end = min(max(end, start + 1), start + MAX_SATELLITES_IN_FRAME)
            revisions = body.revisions and replace(body.revisions, rows=body.revisions.rows[start:end])
            bodies.append(replace(body, corrections=tuple(rows[start:end]), revisions=revisions))
            start = end
        return bodies


def _ahead_s(interval_s: int) -> Floats:
    """Two times whose line fits best while a correction is in use: from its fade-in to that of the next."""
    return np.array([15 + 0.25 * interval_s, 15 + 0.85 * interval_s])
