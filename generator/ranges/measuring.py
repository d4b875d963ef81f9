"""From stations' rows to how much longer each range is than the broadcast ephemeris says.

Many steps are measured at once, for speed. A row's values depend on that row and its step alone.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.antennas import Calibration
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import SATELLITE_SLOTS, SYSTEMS, system_of
from generator.geometry import Geodetic, offset_ecef_m, to_geodetic
from generator.orbits import Orbits
from generator.orbits.broadcast import NO_RECORD, Broadcast
from generator.pseudoranges import open_carrier_hz
from generator.range_model import (
    DRY_M,
    DRY_TOP_M,
    WET_M,
    WET_TOP_M,
    on_arrival_m,
    share_above,
    troposphere_mapping,
)
from generator.series import SlantTec

MASK_DEG = 4.0
"""Satellites are followed from below the users' mask, so that their code is smooth when they rise."""
_NODE_S = 1 / 16  # an orbit is straight to 0.3 mm over this time
_BLOCK_ROWS = 32_768  # keeps the temporary arrays small
_COLUMNS = ("time_s", "sat", "arc", "azimuth_deg", "elevation_deg", "phase_tecu", "range_m", "multipath_m")


class Site(NamedTuple):
    """A station's antenna, as stated."""

    name: str
    position_ecef_m: tuple[float, ...]
    antenna_enu_m: tuple[float, ...]
    placed_by_code: bool
    calibration: Calibration | None = None


class RangeInput(NamedTuple):
    """The rows of a step that range corrections may use."""

    time_s: int
    chunks: Sequence[SlantTec]
    spiked: Mapping[str, Bools]
    """By station and satellite: the latest code has a spike against its carriers."""


class Gathered(NamedTuple):
    """Some steps' rows as flat columns, which pass quickly to another process."""

    sites: list[Site]
    steps_s: Ints
    step: Ints
    site: Ints
    columns: dict[str, Floats]
    half_cycle_arcs: dict[str, frozenset[int]]
    """By station."""


class Measured(NamedTuple):
    """One step's rows: the last epoch of each station and system."""

    site: Ints
    sat: Ints
    time_s: Floats
    arc: Ints
    record: Ints
    """The ephemeris on the air at the step."""
    azimuth_deg: Floats
    elevation_deg: Floats
    excess_m: Floats
    """The code less distance, satellite clock and standard troposphere."""
    multipath_m: Floats
    spiked: Bools
    phase_delay_m: Floats
    """The ionosphere as the two phases measure it, with a constant for each arc."""
    m_per_tecu: Floats
    design: Floats
    """What ``excess_m`` gains for each metre that the antenna is off in x, y and z, or the wet delay is."""
    rate_m_s: Floats
    """Of the distance."""

    def rows(self, which: Bools | Ints | slice) -> "Measured":
        return Measured._make(column[which] for column in self)


def antennas_m(sites: Sequence[Site]) -> Floats:
    """(site, 3), Earth-fixed."""
    position_m = np.array([site.position_ecef_m for site in sites]).reshape(-1, 3)
    offset_m = np.array([site.antenna_enu_m for site in sites]).reshape(-1, 3)
    return offset_ecef_m(position_m, offset_m)


def gather(steps: Sequence[RangeInput]) -> Gathered:
    sites: dict[Site, int] = {}
    owners, chunks, spikes = [], [], []
    for step, (_, own, spiked) in enumerate(steps):
        for chunk in sorted(own, key=lambda chunk: chunk.station):
            site = Site(
                chunk.station,
                tuple(chunk.position_ecef_m),
                chunk.antenna_enu_m,
                chunk.placed_by_code,
                chunk.calibration,
            )
            if len(chunk.time_s):
                owners.append((step, sites.setdefault(site, len(sites)), len(chunk.time_s)))
                chunks.append(chunk)
                spikes.append(spiked[chunk.station][chunk.sat])
    steps_s = np.array([step.time_s for step in steps], np.int64)
    if not chunks:
        return Gathered([], steps_s, np.zeros(0, np.int64), np.zeros(0, np.int64), {}, {})
    step_of, site_of, sizes = np.array(owners).T
    columns = {name: np.concatenate([getattr(chunk, name) for chunk in chunks]) for name in _COLUMNS}
    columns["spiked"] = np.concatenate(spikes)
    # Some stations send their systems on different seconds, so each system has its own last epoch.
    group = np.arange(len(sizes)).repeat(sizes) * len(SYSTEMS) + system_of(columns["sat"])
    last_s = np.zeros(len(sizes) * len(SYSTEMS))
    last_s[group] = columns["time_s"]  # rows are in order of time, and the last assignment holds
    kept = columns["time_s"] == last_s[group]
    kept &= np.isfinite(columns["multipath_m"]) & (columns["elevation_deg"] >= MASK_DEG)
    columns = {name: column[kept] for name, column in columns.items()}
    halves: dict[str, frozenset[int]] = {}
    for station, arcs in {
        (chunk.station, chunk.half_cycle_arcs) for chunk in chunks if chunk.half_cycle_arcs
    }:
        halves[station] = arcs.union(halves.get(station, ()))
    return Gathered(
        list(sites), steps_s, step_of.repeat(sizes)[kept], site_of.repeat(sizes)[kept], columns, halves
    )


def measure(gathered: Gathered, orbits: Orbits) -> list[Measured | None]:
    """For each step; None where no row has an ephemeris."""
    antenna_m = antennas_m(gathered.sites)
    place = to_geodetic(antenna_m)
    edges = np.searchsorted(gathered.step, np.arange(len(gathered.steps_s) + 1))
    starts = np.flatnonzero(np.diff(edges[:-1] // _BLOCK_ROWS, prepend=-1)).tolist()
    steps: list[Measured | None] = []
    for first, end in pairwise([*starts, len(gathered.steps_s)]):
        if edges[first] == edges[end]:
            steps += [None] * (end - first)
            continue
        block = slice(edges[first], edges[end])
        rows = _measured(gathered, block, antenna_m, place, orbits)
        known = np.isfinite(rows.excess_m + rows.phase_delay_m)
        rows, ends = rows.rows(known), np.searchsorted(gathered.step[block][known], np.arange(first, end + 1))
        steps += [rows.rows(slice(a, b)) if b > a else None for a, b in pairwise(ends.tolist())]
    return steps


def _measured(
    gathered: Gathered, block: slice, antenna_m: Floats, place: Geodetic, orbits: Orbits
) -> Measured:
    own = {name: column[block] for name, column in gathered.columns.items()}
    site, sat = gathered.site[block], own["sat"].astype(np.int64)
    # Stations share their satellites, so what depends on the step and the satellite alone is looked up once.
    pairs, pair = np.unique(gathered.step[block] * SATELLITE_SLOTS + sat, return_inverse=True)
    pair_sat, pair_s = pairs % SATELLITE_SLOTS, gathered.steps_s[pairs // SATELLITE_SLOTS].astype(float)
    record = orbits.broadcast.on_air(pair_sat, pair_s)[pair]
    m_per_tecu = (DELAY_M_HZ2_PER_TECU / open_carrier_hz(pair_sat, pair_s, orbits) ** 2)[pair]

    sent_m, velocity_m_s, clock_s = _sent_states(orbits.broadcast, record, own["time_s"], own["range_m"])
    towards_m = on_arrival_m(sent_m, antenna_m[site]) - antenna_m[site]
    distance_m = np.linalg.norm(towards_m, axis=1)
    mapping = troposphere_mapping(own["elevation_deg"])
    dry = mapping * share_above(place.height_m, DRY_TOP_M)[site]
    wet = mapping * share_above(place.height_m, WET_TOP_M)[site]
    return Measured(
        site=site,
        sat=sat,
        time_s=own["time_s"],
        arc=own["arc"].astype(np.int64),
        record=record,
        azimuth_deg=own["azimuth_deg"],
        elevation_deg=own["elevation_deg"],
        excess_m=own["range_m"] - distance_m + LIGHT_M_S * clock_s - DRY_M * dry - WET_M * wet,
        multipath_m=own["multipath_m"],
        spiked=own["spiked"].astype(bool),
        phase_delay_m=own["phase_tecu"] * m_per_tecu,
        m_per_tecu=m_per_tecu,
        design=np.column_stack([-towards_m / distance_m[:, None], wet]),
        rate_m_s=np.einsum("ij,ij->i", velocity_m_s, towards_m) / distance_m,
    )


def _sent_states(
    broadcast: Broadcast, record: Ints, time_s: Floats, range_m: Floats
) -> tuple[Floats, Floats, Floats]:
    """Position, velocity and clock, between two nodes in time, which all of a network's stations share."""
    by_its_clock_s = time_s - range_m / LIGHT_M_S
    node = np.floor(by_its_clock_s / _NODE_S).astype(np.int64)
    records = len(broadcast.name) + 1
    keys, which = np.unique(node * records + record - NO_RECORD, return_inverse=True)
    node_s, node_record = keys // records * _NODE_S, keys % records + NO_RECORD
    early, late = (broadcast.states(node_record, node_s + ahead_s) for ahead_s in (0, _NODE_S))
    clock_s = early.clock_s[which]
    share = (by_its_clock_s - node_s[which] - clock_s) / _NODE_S
    flown_m = (late.position_m - early.position_m)[which]
    sent_m = early.position_m[which] + share[:, None] * flown_m
    return sent_m, flown_m / _NODE_S, clock_s + share * (late.clock_s - early.clock_s)[which]


def switch_m(broadcast: Broadcast, old: Ints, new: Ints, time_s: float, receiver_m: Floats) -> Floats:
    """How much ``excess_m`` grows when each satellite's ephemeris changes; NaN where the old one is gone."""
    sent_s = np.full(len(new), time_s)
    before, after = (
        LIGHT_M_S * states.clock_s - np.linalg.norm(states.position_m - receiver_m, axis=1)
        for states in (broadcast.states(old, sent_s), broadcast.states(new, sent_s))
    )
    return np.asarray(after - before)
