"""The carrier estimator as a whole: which rows may be used, who the anchors are, and their values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.errors import notes
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, system_of
from formats.gnss.time import iso_time
from formats.message.frames import SHORT_NAME_MASK
from generator.carrier.anchors import ERROR_M_PER_KM, FirstAnchor, further_anchors
from generator.carrier.antennas import PhaseCentres
from generator.carrier.coordinates import CoordinateCheck
from generator.carrier.gradient import Gradients
from generator.carrier.phases import LEAST_CLOCK_ROWS, SAME_EPOCH_S, PhaseRows, Phases, PhaseTracker
from generator.geometry import to_geodetic
from generator.groups import grown
from generator.orbits.broadcast import Broadcast
from generator.quality import policy
from generator.quality.ledger import Ledger
from generator.ranges.estimator import RangeEstimator
from generator.ranges.measuring import Gathered, Measured, Site, antennas_m, switch_m
from generator.settings import STEP_S
from generator.verdict import Scope

FOLLOWED_DEG = 7.0  # a few minutes below the users' mask, so that a rising satellite has its rate
MASK_DEG = 10.0
MOST_FURTHER = 15
_DISQUALIFYING = Scope.COORDINATES, Scope.RANGES, Scope.TIME
_SKY_STEPS = 40
_HELD_AGO_S = np.arange(STEP_S, 7200.0, 300)  # receivers keep an ephemeris for two hours after its successor
_ABSENT_S = 600  # a further anchor keeps its place through a shorter silence


class AnchorValues(NamedTuple):
    """An anchor's newest epoch. Arrays are by satellite; a further anchor's are less the first anchor's."""

    station: int
    lat_deg: float
    lon_deg: float
    epoch_s: float
    based_s: float
    """The epoch from which this anchor, the first one and their clocks have been the same."""
    gradient_mm_per_km: float
    sats: Ints
    elevation_deg: Floats
    wavelength_m: Floats
    value_m: Floats
    rate_m_s: Floats
    sigma_m: Floats
    since_s: Floats

    def rows(self, which: Ints) -> "AnchorValues":
        by_satellite: dict[str, Any] = {name: getattr(self, name)[which] for name in self._fields[6:]}
        return self._replace(**by_satellite)


class CarrierEstimator:
    """Nothing of it is saved: whole cycles cannot be vouched for across a restart."""

    def __init__(self, anchor: str | None = None) -> None:
        self.ledger, self._wanted = Ledger(), anchor
        self.sites: list[Site] = []
        self.first: int | None = None
        """The station that the others are followed against. It is an anchor if it is sound."""
        self.served: list[str] = []
        """The stations that have been the first anchor, the latest last."""
        self.ephemeris: Ints = np.full(SATELLITE_SLOTS, -1)
        """By satellite: the name of the one in use."""
        self.switched_m: Floats = np.zeros(SATELLITE_SLOTS)
        """By satellite: all that changes of ephemeris have added to the first anchor's value."""
        self.name_is_ambiguous: Bools = np.zeros(SATELLITE_SLOTS, bool)
        """By satellite: a receiver may still hold an ephemeris whose name ends in the same bits."""
        self._indices: dict[Site, int] = {}
        self._antenna_m, self._apart_km = np.zeros((0, 3)), np.zeros((0, 0))
        self._places, self._centres = to_geodetic(self._antenna_m), PhaseCentres([])
        self._heard_s, self._satellites = np.zeros(0), np.zeros(0)
        self._choice, self._tracker = FirstAnchor(), PhaseTracker()
        self._coordinates, self._gradients = CoordinateCheck(self.ledger), Gradients()
        self._further: tuple[bytes, Ints] = b"", np.zeros(0, np.int64)
        self._now: tuple[PhaseRows, Phases, Floats] | None = None

    @property
    def has_coordinates(self) -> bool:
        """False if all stations that have been heard are placed by their own code."""
        return not self.sites or not all(site.placed_by_code for site in self.sites)

    def follow(
        self, time_s: int, batch: Gathered, rows: Measured, broadcast: Broadcast, ranges: RangeEstimator
    ) -> Ints:
        """Take a step's rows after ``ranges``. Gives the first anchor, then the others by worth."""
        station = self._stations_of(batch.sites, rows)
        usable = self._usable(station, rows, broadcast, ranges)
        for index, site in enumerate(self.sites if batch.half_cycle_arcs else ()):
            if arcs := batch.half_cycle_arcs.get(site.name):
                usable[station == index] &= [arc not in arcs for arc in rows.arc[station == index].tolist()]
        station, rows = station[usable], rows.rows(usable)
        heard = self._hear(time_s, station, rows)
        sound = self._sound(time_s, ranges)
        self._choose_first(time_s, heard, sound)
        if self.first is None or not heard[self.first]:
            return np.zeros(0, np.int64)

        epoch_s = np.full(SATELLITE_SLOTS, np.inf)
        epoch_s[rows.sat[station == self.first]] = rows.time_s[station == self.first]
        if not (shared := np.abs(rows.time_s - epoch_s[rows.sat]) < SAME_EPOCH_S).all():
            station, rows = station[shared], rows.rows(shared)
        self._follow_ephemerides(time_s, station, rows, broadcast)
        free_m, delay_m = self._centres.added_m(station, rows.azimuth_deg, rows.elevation_deg)
        free_m = rows.excess_m - rows.multipath_m - rows.phase_delay_m - free_m
        delay_m = rows.phase_delay_m - delay_m
        own = PhaseRows(
            station, rows.sat, rows.time_s, rows.arc, rows.elevation_deg, free_m, delay_m, rows.design
        )  # fmt: skip
        phases = self._tracker.update(own, self.first)
        self._now = own, phases, rows.m_per_tecu
        self._gradients.update(time_s, own, phases, self.first)
        self._coordinates.update(time_s, own, phases, self.first, self.sites, self._apart_km[self.first])
        sound &= self._coordinates.sound
        if not sound[self.first]:
            return np.zeros(0, np.int64)
        self._note_anchor(time_s, self.sites[self.first])
        candidates = sound & (self._heard_s > time_s - _ABSENT_S)
        # A station whose phase centre is off serves its users worse than a sound one nearby does.
        candidates &= self._coordinates.off_m <= ERROR_M_PER_KM * self._apart_km[self.first]
        candidates[self.first] = True
        if (key := candidates.tobytes() + bytes(self.first)) != self._further[0]:
            self._further = key, further_anchors(self.first, candidates, self._apart_km, MOST_FURTHER)
        return np.append(self.first, self._further[1])

    def values(self, station: int) -> AnchorValues | None:
        """At the step that ``follow`` last gave anchors for; None if this one has too few."""
        assert self._now
        rows, phases, m_per_tecu = self._now
        own = np.flatnonzero((rows.station == station) & phases.known & (rows.elevation_deg >= MASK_DEG))
        if len(own) < LEAST_CLOCK_ROWS:
            return None
        return AnchorValues(
            station=station,
            lat_deg=float(self._places.lat_deg[station]),
            lon_deg=float(self._places.lon_deg[station]),
            epoch_s=float(rows.time_s[own[0]]),
            based_s=float(max(self._tracker.clock_since_s[each] for each in (station, self.first or 0))),
            gradient_mm_per_km=self._gradients.mm_per_km(float(self._places.lat_deg[station])),
            sats=rows.sat[own],
            elevation_deg=rows.elevation_deg[own],
            wavelength_m=LIGHT_M_S * np.sqrt(m_per_tecu[own] / DELAY_M_HZ2_PER_TECU),
            value_m=phases.value_m[own],
            rate_m_s=phases.rate_m_s[own],
            sigma_m=phases.sigma_m[own],
            since_s=phases.since_s[own],
        )

    def _stations_of(self, sites: Sequence[Site], rows: Measured) -> Ints:
        """Each row's index in ``sites``. A station that is stated anew starts again."""
        indices = np.zeros(len(sites), np.int64)
        for own in np.flatnonzero(np.bincount(rows.site)).tolist():
            if sites[own] not in self._indices:
                self._admit(sites[own])
            indices[own] = self._indices[sites[own]]
        return np.asarray(indices[rows.site])

    def _admit(self, site: Site) -> None:
        index = next((at for at, old in enumerate(self.sites) if old.name == site.name), len(self.sites))
        self.sites[index : index + 1] = [site]
        self._indices = {each: at for at, each in enumerate(self.sites)}
        self._antenna_m = antennas_m(self.sites)
        self._places = to_geodetic(self._antenna_m)
        self._centres = PhaseCentres([each.calibration for each in self.sites])
        self._apart_km = np.linalg.norm(self._antenna_m[:, None] - self._antenna_m, axis=2) / 1000
        self._heard_s, self._satellites = (
            grown(each, index + 1) for each in (self._heard_s, self._satellites)
        )
        self._coordinates.forget(index)
        self._tracker.forget(index)
        self._further = b"", self._further[1]
        if index == self.first:
            self.first = None

    def _usable(self, station: Ints, rows: Measured, broadcast: Broadcast, ranges: RangeEstimator) -> Bools:
        marked = np.zeros(SATELLITE_SLOTS, bool)
        marked[ranges.marked()] = True
        # A Galileo F/NAV record has the name of the user's I/NAV one, but another clock.
        usable = broadcast.healthy[rows.record] & ~broadcast.stands_in[rows.record] & ~marked[rows.sat]
        usable &= (system_of(rows.sat) != GLONASS) & (rows.elevation_deg >= FOLLOWED_DEG)
        # A station's clock holds for one epoch. If its systems come in turn, that of the first is taken.
        epoch_s, order = np.zeros(len(self.sites)), np.argsort(-rows.sat[usable])
        epoch_s[station[usable][order]] = rows.time_s[usable][order]
        return np.asarray(usable & (rows.time_s == epoch_s[station]))

    def _hear(self, time_s: int, station: Ints, rows: Measured) -> Bools:
        satellites = np.bincount(station, rows.elevation_deg >= MASK_DEG, len(self.sites))
        heard = satellites >= LEAST_CLOCK_ROWS
        gain = np.where(self._heard_s > time_s - _ABSENT_S, 1 / _SKY_STEPS, heard)
        self._satellites += gain * (satellites - self._satellites)
        self._heard_s[heard] = time_s
        return heard

    def _sound(self, time_s: int, ranges: RangeEstimator) -> Bools:
        survey = ranges.survey
        astray = {*survey.corrected_m, *ranges.ledger.stations_out(time_s, *_DISQUALIFYING)}
        framed = survey.frame_m is None or survey.frame_is_sound
        sound = [framed and not site.placed_by_code and site.name not in astray for site in self.sites]
        return np.asarray(np.array(sound) & self._coordinates.sound)

    def _choose_first(self, time_s: int, heard: Bools, sound: Bools) -> None:
        present = heard.copy()
        if self.first is not None:  # its arcs outlast a short gap
            present[self.first] = self._heard_s[self.first] + policy.CARRIER_GAP_S >= time_s + STEP_S
        # With no sound station, one is followed all the same, to see whether it mends.
        candidates = present & sound if (present & sound).any() else present
        if not candidates.any():
            return
        wanted = candidates & np.array([site.name == self._wanted for site in self.sites])
        candidates, off_m = wanted if wanted.any() else candidates, self._coordinates.off_m
        first = self._choice.choose(time_s, candidates, self._apart_km, self._satellites, off_m)
        if first != self.first:
            self.first, self._tracker = first, PhaseTracker()
            self._coordinates.change_first(first)

    def _note_anchor(self, time_s: int, site: Site) -> None:
        if self.served[-1:] == [site.name]:
            return
        self.served = [*(name for name in self.served if name != site.name), site.name]
        instead = f", since {self._wanted} cannot serve" if self._wanted not in (None, site.name) else ""
        bare = "; no antenna offset is applied, so heights hold for its phase centre" * (not site.calibration)
        notes.info(f"carrier corrections are anchored at {site.name} from {iso_time(time_s)}{instead}{bare}")

    def _follow_ephemerides(self, time_s: int, station: Ints, rows: Measured, broadcast: Broadcast) -> None:
        changed = np.flatnonzero(broadcast.name[rows.record] != self.ephemeris[rows.sat])
        if len(changed):
            station, sats, new = station[changed], rows.sat[changed], rows.record[changed]
            old = broadcast.named(sats, np.full(len(sats), float(time_s)), self.ephemeris[sats])
            change_m = switch_m(broadcast, old, new, time_s, self._antenna_m[station])
            self._tracker.switch(station, sats, change_m)
            self.switched_m[sats[station == self.first]] += np.nan_to_num(change_m[station == self.first])
            self.ephemeris[sats] = broadcast.name[new]
            sats = np.unique(sats)
            earlier = broadcast.on_air(
                sats.repeat(len(_HELD_AGO_S)), np.tile(time_s - _HELD_AGO_S, len(sats))
            )
            names, name = broadcast.name[earlier].reshape(len(sats), -1), self.ephemeris[sats, None]
            alike = (names >= 0) & (names != name) & ((names ^ name) & SHORT_NAME_MASK == 0)
            self.name_is_ambiguous[sats] = alike.any(axis=1)
