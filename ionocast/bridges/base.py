"""The stream as a virtual base: what a single-frequency station at the user's place would measure."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from firmware_sim.engine import Engine, PhaseAnswers, Rays, Status, put_rows
from formats.arrays import Bools, Floats, Ints
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, SATELLITE_SLOTS, system_of
from formats.nmea import Place
from formats.rinex.writing import observation_epochs, observation_header
from formats.rtcm.framing import frame
from formats.rtcm.writing import Computed, encode_epochs, encode_position
from generator.geometry import to_ecef_m
from generator.orbits import Orbits
from generator.orbits.broadcast import NO_RECORD, Broadcast
from ionocast.bridges.carrier import Moved, RealPhase, moved
from ionocast.bridges.corrections import NO_ORBIT, Epoch, RangeErrors, Steps, judged, range_errors, rows_at
from ionocast.bridges.sky import broadcast_range_m, rays_in_view

# QZSS is left out: rovers may difference it against GPS, while the stream gives each system its own clock.
_SIGNALS = {GPS: "1C", GLONASS: "1C", GALILEO: "1C", BEIDOU: "2I"}
_STRENGTH_DB_HZ = 45.0  # so that no rover masks a satellite as weak
_FARTHEST_M, _HIGHEST_M = 3000.0, 200.0
"""The base moves when its user is further from it, or further above or below. A move restarts every phase."""
_SHORT_GAP_S = 10
_POSITION_INTERVAL_S = 10
_STATION_NUMBERS = 4096
_COMMENTS = (
    "VIRTUAL BASE, computed by ionocast from a correction stream.",
    "Phase with the half-cycle flag has no whole cycles to fix.",
)


class _Measured(NamedTuple):
    observations: Observations
    lock_s: Floats
    verdicts: dict[int, str]
    """Each epoch's ``Epoch.carrier``."""


class _Phases(NamedTuple):
    cycles: Floats
    lock_s: Floats
    is_guarded: Bools
    """Flagged as ambiguous by half a cycle, so that no rover fixes integers on it."""


_Columns = TypeVar("_Columns", RangeErrors, PhaseAnswers, Moved)


def _rows(columns: _Columns, which: Bools | Ints | slice) -> _Columns:
    return type(columns)._make(column[which] for column in columns)


class VirtualBase:
    """It writes RTCM 3, or with ``rinex`` a RINEX file, which has room for one place only."""

    def __init__(self, engine: Engine, interval_s: int, *, rinex: bool = False) -> None:
        self._engine, self._interval_s, self._rinex = engine, interval_s, rinex
        self._place: Place | None = None
        self._number = -1
        self._introduced_s, self._real = -np.inf, RealPhase()

        # By satellite: when its phase began, when a computed one was last sent, and its arc then.
        self._locked_s, self._sent_s = np.zeros(SATELLITE_SLOTS), np.zeros(SATELLITE_SLOTS)
        self._arc = np.zeros(SATELLITE_SLOTS, np.int64)

    def epochs(self, times_s: Ints, user: Place, orbits: Orbits, steps: Steps) -> Iterator[Epoch]:
        place = self._follow(user)
        rays = rays_in_view(orbits, list(_SIGNALS), times_s, place)
        errors, phase, anchored, record = self._ask(rays, orbits, steps)
        epochs = [judged(time_s, rays, errors, rows_at(rays, time_s)) for time_s in times_s.tolist()]

        sent = (errors.status == Status.OK) & np.isin(rays.time_s, [e.time_s for e in epochs if e.sats])
        contents, verdicts = {}, dict[int, str]()
        if sent.any():
            answers = _rows(errors, sent), _rows(phase, sent), _rows(anchored, sent), record[sent]
            measured = self._measure(rays.pick(sent), *answers, orbits, place)
            contents = dict(self._as_rinex(measured, orbits) if self._rinex else self._as_rtcm(measured))
            verdicts = measured.verdicts
        return (
            epoch._replace(content=contents.get(epoch.time_s, b""), carrier=verdicts.get(epoch.time_s, ""))
            for epoch in epochs
        )

    def _follow(self, user: Place) -> Place:
        if (
            self._place is None
            or np.linalg.norm(to_ecef_m(*user) - to_ecef_m(*self._place)) > _FARTHEST_M
            or abs(user.height_m - self._place.height_m) > _HIGHEST_M
        ):
            self._place, self._number = user, (self._number + 1) % _STATION_NUMBERS
            self._introduced_s, self._sent_s[:] = -np.inf, 0
            self._real.restart()
            self._engine.place(user.lat_deg, user.lon_deg)
        return self._place

    def _ask(self, rays: Rays, orbits: Orbits, steps: Steps) -> tuple[RangeErrors, PhaseAnswers, Moved, Ints]:
        """The receiver's answers, and the record of the ephemeris that each is for."""
        count, broadcast = len(rays.sat), orbits.broadcast
        anchored = Moved.none(count)
        kinds = np.uint8, float, float, float, np.int64, bool
        errors = RangeErrors._make(np.zeros(count, kind) for kind in kinds)
        phase, record = PhaseAnswers.refusals(count, Status.NO_MESSAGE), np.full(count, NO_RECORD)
        for rows in steps(rays.time_s):
            now = rays.pick(rows)
            answers = range_errors(self._engine, now, broadcast)
            named = broadcast.named(now.sat, now.time_s, answers.ephemeris)

            # The stream may name a new ephemeris before we have it. The former one then serves for a while.
            if len(lacking := np.flatnonzero((answers.status == Status.OK) & (named == NO_RECORD))):
                named[lacking] = broadcast.on_air(now.sat[lacking], now.time_s[lacking])
                names = np.maximum(broadcast.name[named[lacking]], 0)
                put_rows(answers, lacking, range_errors(self._engine, now.pick(lacking), None, names))
                answers.status[lacking[answers.status[lacking] != Status.OK]] = NO_ORBIT
            put_rows(errors, rows, answers)
            put_rows(phase, rows, self._engine.phase(now))
            if carrier := moved(self._engine, now, answers.ionosphere_tecu, orbits):
                put_rows(anchored, rows, carrier)
            record[rows] = named
        errors.status[(errors.status == Status.OK) & ~broadcast.healthy[record]] = NO_ORBIT
        return errors, phase, anchored, record

    def _measure(
        self,
        rays: Rays,
        errors: RangeErrors,
        phase: PhaseAnswers,
        anchored: Moved,
        record: Ints,
        orbits: Orbits,
        place: Place,
    ) -> _Measured:
        base_m, is_beidou = to_ecef_m(*place), system_of(rays.sat) == BEIDOU
        channel = orbits.glonass_channel(rays.sat, rays.time_s)
        frequency_hz = carrier_hz(rays.sat, np.where(is_beidou, 2, 1), channel)
        m_per_tecu = DELAY_M_HZ2_PER_TECU / frequency_hz**2
        code_m = broadcast_range_m(orbits.broadcast, record, rays.time_s, base_m)
        code_m += m_per_tecu * errors.ionosphere_tecu + errors.other_m

        # Code and phase part by twice the ionosphere's own change, and by nothing else.
        phase_tecu = np.where(phase.status == Status.OK, phase.stec_tecu, errors.ionosphere_tecu)
        phase_cycles = (code_m - 2 * m_per_tecu * phase_tecu) * frequency_hz / LIGHT_M_S
        computed = _Phases(phase_cycles, np.zeros(len(code_m)), np.ones(len(code_m), bool))
        arc = 2 * phase.arc + errors.has_ranges
        phases, verdicts = self._phases(rays, computed, arc, anchored, frequency_hz, orbits.broadcast)

        values, lock_lost, half_cycle = {}, {}, {}
        for signal, has in ((_SIGNALS[GPS], ~is_beidou), (_SIGNALS[BEIDOU], is_beidou)):
            for kind, column in (("C", code_m), ("L", phases.cycles), ("S", _STRENGTH_DB_HZ)):
                values[kind + signal] = np.where(has, column, np.nan)
            lock_lost["L" + signal] = (phases.lock_s == 0) & np.isfinite(phases.cycles)
            half_cycle["L" + signal] = phases.is_guarded
        observations = Observations(
            station="VIRTUAL", position_ecef_m=base_m, time_s=rays.time_s, sat=rays.sat, values=values,
            lock_lost=lock_lost, half_cycle=half_cycle, glonass_channels=_channels(orbits, rays.time_s[0]),
        )  # fmt: skip
        return _Measured(observations, phases.lock_s, verdicts)

    def _phases(
        self, rays: Rays, computed: _Phases, arc: Ints, anchored: Moved, hz: Floats, broadcast: Broadcast
    ) -> tuple[_Phases, dict[int, str]]:
        """Each epoch has real phases or the computed ones, never both: a rover would weight them alike."""
        assert self._place
        base_m, verdicts = to_ecef_m(*self._place), {}
        cycles, lock_s, is_guarded = computed
        range_m = broadcast_range_m(broadcast, anchored.record, rays.time_s, base_m)
        for time_s in np.unique(rays.time_s).astype(int).tolist():
            epoch = rows_at(rays, time_s)
            rows, verdicts[time_s] = np.arange(len(arc))[epoch], self._real.verdict(_rows(anchored, epoch))
            if verdicts[time_s] == "real":
                cycles[rows], is_guarded[rows], self._sent_s[:] = np.nan, False, 0
                rows = rows[anchored.record[rows] != NO_RECORD]
                cycles[rows], goes_on = self._real.follow(
                    rays.pick(rows), _rows(anchored, rows), range_m[rows], hz[rows], broadcast, base_m
                )
            else:
                self._real.restart()
                goes_on = self._goes_on(time_s, rays.sat[rows], arc[rows])
            self._locked_s[rays.sat[rows[~goes_on]]] = time_s
            lock_s[rows] = time_s - self._locked_s[rays.sat[rows]]
        return _Phases(cycles, lock_s, is_guarded), verdicts

    def _goes_on(self, time_s: int, sat: Ints, arc: Ints) -> Bools:
        """A computed phase starts anew after a gap, and whenever its ``arc`` changes."""
        gap_s = time_s - self._sent_s[sat]
        goes_on = (gap_s > 0) & (gap_s <= max(1.5 * self._interval_s, _SHORT_GAP_S)) & (self._arc[sat] == arc)
        self._sent_s[sat], self._arc[sat] = time_s, arc
        return np.asarray(goes_on)

    def _as_rtcm(self, measured: _Measured) -> Iterator[tuple[float, bytes]]:
        observations, computed = measured.observations, Computed(self._number, measured.lock_s)
        # RTKLIB 2.4.3 loses the half-cycle flag at an epoch whose lock time falls, so that one has no phase.
        phases = {
            name: np.where(lost & observations.half_cycle[name], np.nan, observations.values[name])
            for name, lost in observations.lock_lost.items()
        }
        observations = replace(observations, values=observations.values | phases)
        assert observations.position_ecef_m is not None
        for time_s, payloads in encode_epochs(observations, observations.glonass_channels, computed):
            if abs(time_s - self._introduced_s) >= _POSITION_INTERVAL_S:
                self._introduced_s = time_s
                payloads.insert(0, encode_position(observations.position_ecef_m, computed=computed))
            yield time_s, b"".join(map(frame, payloads))

    def _as_rinex(self, measured: _Measured, orbits: Orbits) -> Iterator[tuple[float, bytes]]:
        observations, systems = measured.observations, set(system_of(orbits.satellites()).tolist())
        signals = {
            system: [kind + signal for kind in "CLS"]
            for system, signal in _SIGNALS.items()
            if system in systems
        }
        header = b""
        if np.isinf(self._introduced_s):
            self._introduced_s = observations.time_s[0]
            header = observation_header(observations, signals, self._interval_s, _COMMENTS, "NON_PHYSICAL")
        first, *others = observation_epochs(observations, signals).split(b">")[1:]
        texts = [header + b">" + first, *(b">" + text for text in others)]
        return zip(np.unique(observations.time_s).tolist(), texts, strict=True)


def _channels(orbits: Orbits, time_s: float) -> dict[int, int]:
    sats = orbits.satellites()
    channels = zip(sats.tolist(), orbits.glonass_channel(sats, time_s).tolist(), strict=True)
    return {sat: int(channel) for sat, channel in channels if np.isfinite(channel)}
