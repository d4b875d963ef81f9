"""One seeded run with faults: what a user who trusted the stream would have got, against the truth."""

import logging
import re
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import ionocast
from formats.errors import notes
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import satellite_name, system_of
from generator.engine import Generator, steps
from generator.geometry import offset_ecef_m, to_geodetic
from generator.groups import group_median
from generator.orbits import Orbits
from generator.pseudoranges import open_carrier_hz
from generator.range_model import on_arrival_m, sent_states
from generator.settings import Settings
from generator.slant import slant_tec
from ionocast.comparison.positions import WRONG_FIX_M
from ionocast.simulation.network import Simulation
from ionocast.simulation.station import Station
from tests import faults
from tests.rovers import track_of

KINDS = faults.STATION | faults.EPHEMERIS | faults.BIAS_FILE
SIZES = (1, 2, 3, 6)
SIGMAS = 3.29
ROVER, ROVER_M, ROVER_SLIP_SHARE = "ROVER", 3000, 0.01
"""A second user stands near S002, and so can fix integers. Its own phases slip, with no flag."""
MASK_DEG = 10
WARM_UP_S = 300
"""Before it, rays need not be served; those that are must be right all the same."""
SKIES = (("quiet", "G"), ("storm", "GE"), ("quiet", "GR"), ("equatorial", "G"), ("storm", "G"))


class Tally(NamedTuple):
    given: int
    beyond: int
    """Of the answers given, those that are further than 3.29 sigma from the truth."""
    worst_sigmas: float
    served: float

    @property
    def holds(self):
        return self.beyond <= 0.001 * self.given


class Fixes(NamedTuple):
    epochs: int
    fixed: int
    wrong: int


class Run(NamedTuple):
    story: str
    ionosphere: Tally
    ranges: Tally
    sound_station_left: bool
    culprit_named: bool
    wrongly_named: set[str]
    notes: list[str]
    rover: Fixes

    @property
    def is_served(self):
        return not self.sound_station_left or self.ionosphere.served >= 0.98


@lru_cache(maxsize=1)
def _simulated(sky, hours):
    scenario, systems = SKIES[sky % len(SKIES)]
    day = Simulation(stations=1 + max(SIZES), hours=hours, scenario=scenario, systems=systems, seed=sky)
    place_m = offset_ecef_m(day.positions_ecef_m[1], np.array([ROVER_M, 0, 0]))
    options = {"interval_s": day.interval_s, "has_p1": False, "fault": None, "fault_span_s": (0, 0)}
    rover = Station(ROVER, place_m, day.world, np.random.default_rng(sky), **options)
    observed = {name: day.observe(name) for name in day.names}
    return day, observed | {ROVER: rover.observe(np.unique(observed["S001"][0].time_s))}


@contextmanager
def _warnings():
    heard, handler = [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: heard.append(record.getMessage())
    notes.addHandler(handler)
    try:
        yield heard
    finally:
        notes.removeHandler(handler)


def spoiled(sky, stations, kinds, seed, hours):
    """Each fault of a station goes to another one, while there are any."""
    day, observed = _simulated(sky, hours)
    rng = np.random.default_rng([seed, sky, stations])
    case = faults.Case(day, {name: observed[name] for name in [*day.names[: stations + 1], ROVER]}, rng)
    sound = rng.permutation(day.names[1 : stations + 1]).tolist()
    for kind in sorted(kinds, key=lambda kind: kind in faults.STATION):
        case.story.append(f"{kind}:")
        if kind not in faults.STATION:
            KINDS[kind](case)
        elif sound:
            case.culprits.add(name := sound.pop())
            case.story.append(name)
            KINDS[kind](case, name)
    return case, bool(sound)


def generated(generator, network, restated):
    """``restated`` has, for some stations, until when their coordinates are wrong, and by how much."""
    if not restated:
        return generator.replay(network)[0]
    stream = b""
    for time_s, chunks in steps(network):
        for index, chunk in enumerate(chunks):
            until_s, off_m = restated.get(chunk.station, (0, 0))
            chunks[index] = replace(chunk, position_ecef_m=chunk.position_ecef_m + off_m * (time_s < until_s))
        stream += b"".join(generator.step(time_s, chunks))
    return stream


def run(sky, stations, kinds, seed=0, hours=1.5):
    case, sound_station_left = spoiled(sky, stations, kinds, seed, hours)
    with _warnings() as heard:
        orbits = Orbits(case.navigation)
        orbits.report(set())
        network = [slant_tec(case.seen[name], orbits, biases=case.biases) for name in list(case.seen)[1:-1]]
        stream = generated(Generator(Settings(), orbits), network, case.restated)
    # A note on one station's satellite names both, and either may be the culprit.
    named = [set(re.findall(r"\b(?:S00\d|[GRECJ]\d\d|bias file)\b", note)) for note in heard]
    blamed = set().union(*(names for names in named if not names & case.culprits)) - case.seen_through
    orbits = orbits if case.user_has_our_ephemerides else case.day.orbits
    ionosphere, ranges = _judge(case, stream, orbits)
    story = " ".join(case.story) or "no fault"
    is_named, rover = case.culprits <= set().union(*named), _rover_fixes(case, stream, orbits)
    return Run(story, ionosphere, ranges, sound_station_left, is_named, blamed, heard, rover)


def _rover_fixes(case, stream, orbits):
    seen = case.seen[ROVER]
    jumps = (case.rng.random(len(seen.sat)) < ROVER_SLIP_SHARE) * case.rng.choice(
        [-2, -1, 1, 3], len(seen.sat)
    )
    for sat in np.unique(seen.sat):
        seen.values["L1C"][seen.sat == sat] += np.cumsum(jumps[seen.sat == sat])
    track = track_of(seen, orbits, stream)
    # Users are in the frame of the stated coordinates, until those are mended.
    track = track.rows(track.time_s > max((until_s + 30 for until_s, _ in case.restated.values()), default=0))
    error_m = np.linalg.norm(track.position_ecef_m - case.truth[ROVER].position_ecef_m, axis=1)
    fixed = track.carrier == "fixed"
    return Fixes(len(track), int(fixed.sum()), int(np.sum(error_m[fixed] > WRONG_FIX_M)))


def _judge(case, stream, orbits):
    truth = case.truth["S001"]
    own = truth.elevation_deg >= MASK_DEG
    time_s, sat = truth.time_s[own], truth.sat[own]
    wanted = time_s >= case.day.start_s + WARM_UP_S
    if not stream:
        return Tally(0, 0, 0.0, 0.0), Tally(0, 0, 0.0, 0.0)
    rays = time_s, sat, *to_geodetic(truth.position_ecef_m), truth.azimuth_deg[own], truth.elevation_deg[own]
    delays = ionocast.delay(stream, *rays)
    error_tecu = delays.stec_tecu - truth.stec_tecu[own]

    record, range_m = orbits.broadcast.on_air(sat, time_s), (truth.range_m + case.user_error_m)[own]
    ranges = ionocast.range_correction(stream, *rays, ephemeris=np.maximum(orbits.broadcast.name[record], 0))
    sent_m, clock_s = sent_states(orbits.broadcast, record, time_s, range_m)
    distance_m = np.linalg.norm(on_arrival_m(sent_m, truth.position_ecef_m) - truth.position_ecef_m, axis=1)
    delay_m = delays.stec_tecu * DELAY_M_HZ2_PER_TECU / open_carrier_hz(sat, time_s, case.day.orbits) ** 2
    error_m = (
        range_m + LIGHT_M_S * clock_s - distance_m - delay_m - ranges.troposphere_m - ranges.correction_m
    )
    if len(case.seen) <= 4:  # users are in the frame of the stated coordinates, and two stations may tie
        error_m[time_s <= max((until_s + 30 for until_s, _ in case.restated.values()), default=0)] = np.nan
    # What a system's satellites share goes into the user's clock.
    given = np.isfinite(error_m)
    clock = np.unique(8 * time_s + system_of(sat), return_inverse=True)[1]
    error_m -= group_median(clock[given], error_m[given], len(clock))[clock]
    sound = np.array([satellite_name(each) not in case.culprits | case.seen_through for each in sat.tolist()])
    return _tally(np.abs(error_tecu) / delays.sigma_tecu, wanted), _tally(
        np.abs(error_m) / ranges.sigma_m, wanted & sound
    )


def _tally(sigmas, wanted):
    given = np.isfinite(sigmas)
    worst = float(np.max(sigmas[given], initial=0))
    return Tally(int(given.sum()), int(np.sum(sigmas > SIGMAS)), worst, float(given[wanted].mean()))
