"""The stream as a virtual base: what a single-frequency station at the user's place would measure."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_sim.engine import Engine, PhaseAnswers, Rays, Status, put_rows
from formats.arrays import Floats, Ints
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
from generator.range_model import on_arrival_m
from ionocast.bridges.corrections import NO_ORBIT, Epoch, RangeErrors, Steps, judged, range_errors, rows_at
from ionocast.bridges.sky import rays_in_view

# QZSS is left out: rovers may difference it against GPS, while the stream gives each system its own clock.
_SIGNALS = {GPS: "1C", GLONASS: "1C", GALILEO: "1C", BEIDOU: "2I"}
_STRENGTH_DB_HZ = 45.0  # so that no rover masks a satellite as weak
_USUAL_RANGE_M = 22e6
_FARTHEST_M, _HIGHEST_M = 3000.0, 200.0
"""The base moves when its user is further from it, or further above or below. A move restarts every phase."""
_SHORT_GAP_S = 10
_POSITION_INTERVAL_S = 10
_STATION_NUMBERS = 4096
_COMMENTS = (
    "VIRTUAL BASE, computed by ionocast from a correction stream.",
    "Its phase has no whole cycles: do not fix ambiguities on it.",
)


class _Measured(NamedTuple):
    observations: Observations
    lock_s: Floats


class VirtualBase:
    """It writes RTCM 3, or with ``rinex`` a RINEX file, which has room for one place only."""

    def __init__(self, engine: Engine, interval_s: int, *, rinex: bool = False) -> None:
        self._engine, self._interval_s, self._rinex = engine, interval_s, rinex
        self._place: Place | None = None
        self._number = -1
        self._introduced_s = -np.inf

        # By satellite: when its phase began, when it was last sent, and the stream's arc then.
        self._locked_s, self._sent_s = np.zeros(SATELLITE_SLOTS), np.zeros(SATELLITE_SLOTS)
        self._arc = np.zeros(SATELLITE_SLOTS, np.int64)

    def epochs(self, times_s: Ints, user: Place, orbits: Orbits, steps: Steps) -> Iterator[Epoch]:
        place = self._follow(user)
        rays = rays_in_view(orbits, list(_SIGNALS), times_s, place)
        errors, phase, record = self._ask(rays, orbits.broadcast, steps)
        epochs = [judged(time_s, rays, errors, rows_at(rays, time_s)) for time_s in times_s.tolist()]

        sent = (errors.status == Status.OK) & np.isin(rays.time_s, [e.time_s for e in epochs if e.sats])
        contents = {}
        if sent.any():
            errors = RangeErrors._make(column[sent] for column in errors)
            phase = PhaseAnswers._make(column[sent] for column in phase)
            measured = self._measure(rays.pick(sent), errors, phase, record[sent], orbits, place)
            contents = dict(self._as_rinex(measured, orbits) if self._rinex else self._as_rtcm(measured))
        return (epoch._replace(content=contents.get(epoch.time_s, b"")) for epoch in epochs)

    def _follow(self, user: Place) -> Place:
        if (
            self._place is None
            or np.linalg.norm(to_ecef_m(*user) - to_ecef_m(*self._place)) > _FARTHEST_M
            or abs(user.height_m - self._place.height_m) > _HIGHEST_M
        ):
            self._place, self._number = user, (self._number + 1) % _STATION_NUMBERS
            self._introduced_s, self._sent_s[:] = -np.inf, 0
        return self._place

    def _ask(self, rays: Rays, broadcast: Broadcast, steps: Steps) -> tuple[RangeErrors, PhaseAnswers, Ints]:
        """The receiver's answers, and the record of the ephemeris that each is for."""
        count = len(rays.sat)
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
            record[rows] = named
        errors.status[(errors.status == Status.OK) & ~broadcast.healthy[record]] = NO_ORBIT
        return errors, phase, record

    def _measure(
        self, rays: Rays, errors: RangeErrors, phase: PhaseAnswers, record: Ints, orbits: Orbits, place: Place
    ) -> _Measured:
        base_m, is_beidou = to_ecef_m(*place), system_of(rays.sat) == BEIDOU
        channel = orbits.glonass_channel(rays.sat, rays.time_s)
        frequency_hz = carrier_hz(rays.sat, np.where(is_beidou, 2, 1), channel)
        m_per_tecu = DELAY_M_HZ2_PER_TECU / frequency_hz**2
        code_m = _broadcast_range_m(orbits.broadcast, record, rays.time_s, base_m)
        code_m += m_per_tecu * errors.ionosphere_tecu + errors.other_m

        # Code and phase part by twice the ionosphere's own change, and by nothing else.
        phase_tecu = np.where(phase.status == Status.OK, phase.stec_tecu, errors.ionosphere_tecu)
        phase_cycles = (code_m - 2 * m_per_tecu * phase_tecu) * frequency_hz / LIGHT_M_S
        lock_s = self._lock_s(rays, 2 * phase.arc + errors.has_ranges)

        values, lock_lost = {}, {}
        for signal, has in ((_SIGNALS[GPS], ~is_beidou), (_SIGNALS[BEIDOU], is_beidou)):
            for kind, column in (("C", code_m), ("L", phase_cycles), ("S", _STRENGTH_DB_HZ)):
                values[kind + signal] = np.where(has, column, np.nan)
            lock_lost["L" + signal] = lock_s == 0
        observations = Observations(
            station="VIRTUAL", position_ecef_m=base_m, time_s=rays.time_s, sat=rays.sat, values=values,
            lock_lost=lock_lost, glonass_channels=_channels(orbits, rays.time_s[0]),
        )  # fmt: skip
        return _Measured(observations, lock_s)

    def _lock_s(self, rays: Rays, arc: Ints) -> Floats:
        """A satellite's phase starts anew after a gap, and whenever its ``arc`` changes."""
        lock_s = np.zeros(len(arc))
        for time_s in np.unique(rays.time_s).tolist():
            rows = rows_at(rays, time_s)
            sat, gap_s = rays.sat[rows], time_s - self._sent_s[rays.sat[rows]]
            goes_on = (gap_s > 0) & (gap_s <= max(1.5 * self._interval_s, _SHORT_GAP_S))
            self._locked_s[sat[~goes_on | (self._arc[sat] != arc[rows])]] = time_s
            self._sent_s[sat], self._arc[sat] = time_s, arc[rows]
            lock_s[rows] = time_s - self._locked_s[sat]
        return lock_s

    def _as_rtcm(self, measured: _Measured) -> Iterator[tuple[float, bytes]]:
        observations, computed = measured.observations, Computed(self._number, measured.lock_s)
        # RTKLIB 2.4.3 loses the half-cycle flag at an epoch whose lock time falls, so that one has no phase.
        phases = {
            name: np.where(lost, np.nan, observations.values[name])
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
        first, *others = observation_epochs(observations, signals, half_cycles=True).split(b">")[1:]
        texts = [header + b">" + first, *(b">" + text for text in others)]
        return zip(np.unique(observations.time_s).tolist(), texts, strict=True)


def _broadcast_range_m(broadcast: Broadcast, record: Ints, time_s: Floats, base_m: Floats) -> Floats:
    """The pseudorange that the ephemerides give for a perfect clock in a vacuum."""
    range_m = np.full(len(record), _USUAL_RANGE_M)
    for _ in range(2):  # the first pass is within 50 m, and the second within a millimetre
        states = broadcast.states(record, time_s - range_m / LIGHT_M_S)
        range_m = np.linalg.norm(on_arrival_m(states.position_m, base_m) - base_m, axis=1)
    return np.asarray(range_m - LIGHT_M_S * states.clock_s)


def _channels(orbits: Orbits, time_s: float) -> dict[int, int]:
    sats = orbits.satellites()
    channels = zip(sats.tolist(), orbits.glonass_channel(sats, time_s).tolist(), strict=True)
    return {sat: int(channel) for sat, channel in channels if np.isfinite(channel)}
