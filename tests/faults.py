"""Faults of random size and start, put into a simulated network's observations, ephemerides and biases.

Each takes a ``Case`` and changes it in place. Sizes are drawn evenly on a logarithmic scale.
"""

from dataclasses import replace

import numpy as np

from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import GLONASS, satellite_name, system_of
from formats.gnss.time import DAY_S
from formats.products.biases import Bias, Biases
from generator.geometry import local_axes, to_geodetic
from ionocast.simulation.sky import SIGNALS

STATION, EPHEMERIS, BIAS_FILE = {}, {}, {}


class Case:
    """S001 is the user, and the other stations are the generator's."""

    def __init__(self, day, observed, rng):
        self.day, self.rng = day, rng
        self.truth = {name: truth for name, (_, truth) in observed.items()}
        self.seen = {
            name: replace(seen, values={signal: column.copy() for signal, column in seen.values.items()})
            for name, (seen, _) in observed.items()
        }
        self.navigation = replace(day.navigation, kepler=day.navigation.kepler.copy())
        self.biases = None
        self.restated = {}
        """By station: until when its coordinates are wrong, and by how much."""
        self.user_has_our_ephemerides = True
        self.user_error_m = np.zeros(len(self.truth["S001"].sat))
        self.culprits, self.story = set(), []
        self.seen_through = set()
        """The satellites that a fault is about. A lone station cannot tell its own fault from theirs."""

    def size(self, least, most, unit, *, signed=True):
        size = np.exp(self.rng.uniform(np.log(least), np.log(most)))
        size *= self.rng.choice([-1, 1]) if signed else 1
        self.story.append(f"{size:.3g} {unit}")
        return size

    def start_s(self, *, at_once=0.3):
        """Some faults are there from the first epoch."""
        share = 0 if self.rng.random() < at_once else self.rng.uniform(0.1, 0.7)
        since_s = 30 * round(share * 120 * self.day.hours)
        self.story.append(f"from {since_s} s")
        return self.day.start_s + since_s

    def satellite(self, time_s, *, keplerian=False):
        """One that is well in view for half an hour from then on."""
        truth = self.truth["S001"]
        high = (truth.elevation_deg > 15) & ~(keplerian & (system_of(truth.sat) == GLONASS))
        later_s = min(time_s + 1500, truth.time_s[-1])
        now, later = (truth.sat[high & (truth.time_s == each_s)] for each_s in (time_s, later_s))
        sat = int(self.rng.choice(np.intersect1d(now, later)))
        self.story.append(satellite_name(sat))
        self.seen_through.add(satellite_name(sat))
        return sat

    def band(self):
        band = int(self.rng.integers(2))
        self.story.append(f"band {band + 1}")
        return band

    def columns(self, name, kind, band):
        """Each signal of that kind on the first or second band: its values, its rows, and its unit in m."""
        seen = self.seen[name]
        channel = np.array([seen.glonass_channels.get(sat, 0) for sat in range(512)])[seen.sat]
        for system, signals in SIGNALS.items():
            digit = signals[band][0]
            for signal, values in seen.values.items():
                if signal[:2] == kind + digit:
                    rows = system_of(seen.sat) == system
                    yield (
                        values,
                        rows,
                        LIGHT_M_S / carrier_hz(seen.sat, int(digit), channel) if kind == "L" else 1,
                    )

    def add(self, name, kinds, bands, error_m):
        for kind in kinds:
            for band in bands:
                for values, rows, unit_m in self.columns(name, kind, band):
                    values[rows] += np.broadcast_to(error_m / unit_m, rows.shape)[rows]

    def blame(self, sat):
        self.culprits.add(satellite_name(sat))


def fault(table):
    return lambda function: table.setdefault(function.__name__.replace("_", " "), function)


def _since_s(case, name, *, one_satellite=False, at_once=0.3):
    """For each row, how long it has had the fault; negative if it has not."""
    seen, start_s = case.seen[name], case.start_s(at_once=at_once)
    since_s = seen.time_s - start_s
    return np.where(seen.sat == case.satellite(start_s), since_s, -1) if one_satellite else since_s


@fault(STATION)
def code_offset(case, name):
    case.add(name, "C", [case.band()], case.size(1, 3e5, "m") * (_since_s(case, name) >= 0))


@fault(STATION)
def code_offset_of_one_satellite(case, name):
    since_s = _since_s(case, name, one_satellite=True)
    case.add(name, "C", [case.band()], case.size(1, 3e3, "m") * (since_s >= 0))


@fault(STATION)
def code_offset_of_each_satellite(case, name):
    offset_m = case.size(0.5, 50, "m") * case.rng.normal(size=512)[case.seen[name].sat]
    case.add(name, "C", [case.band()], offset_m * (_since_s(case, name) >= 0))


def _drift(case, name, kind, most_m_h, one_satellite):
    since_h = np.maximum(_since_s(case, name, one_satellite=one_satellite), 0) / 3600
    case.add(name, kind, [case.band()], case.size(most_m_h / 300, most_m_h, "m/h") * since_h)


@fault(STATION)
def code_drift(case, name):
    _drift(case, name, "C", 300, False)


@fault(STATION)
def code_drift_of_one_satellite(case, name):
    _drift(case, name, "C", 300, True)


@fault(STATION)
def phase_drift(case, name):
    _drift(case, name, "L", 100, False)


@fault(STATION)
def phase_drift_of_one_satellite(case, name):
    _drift(case, name, "L", 100, True)


def _noise(case, name, kind, least_m, most_m):
    since_s = _since_s(case, name)
    noise_m = case.size(least_m, most_m, "m", signed=False) * case.rng.normal(size=len(since_s))
    case.add(name, kind, [case.band()], noise_m * (since_s >= 0))


@fault(STATION)
def code_noise(case, name):
    _noise(case, name, "C", 1, 100)


@fault(STATION)
def phase_noise(case, name):
    _noise(case, name, "L", 0.01, 1)


@fault(STATION)
def unflagged_slips(case, name):
    seen, share = case.seen[name], case.size(0.02, 0.5, "of rows", signed=False)
    slipped = (_since_s(case, name) >= 0) & (case.rng.random(len(seen.sat)) < share)
    jumps = slipped * case.rng.choice([-2, -1, -0.5, 0.5, 1, 3], len(seen.sat))
    cycles = np.zeros(len(jumps))
    for sat in np.unique(seen.sat):
        cycles[seen.sat == sat] = np.cumsum(jumps[seen.sat == sat])
    for values, rows, _ in case.columns(name, "L", case.band()):
        values[rows] += cycles[rows]


@fault(STATION)
def reversed_phase(case, name):
    since_s = _since_s(case, name, at_once=0.7)
    for band in (0, 1) if case.rng.random() < 0.7 else [case.band()]:
        for values, rows, _ in case.columns(name, "L", band):
            values[rows & (since_s >= 0)] *= -1


@fault(STATION)
def swapped_bands(case, name):
    seen, kinds = case.seen[name], case.rng.choice(["C", "L", "CL"])
    late = _since_s(case, name, at_once=0.7) >= 0
    case.story.append(kinds)
    for system, (first, second) in SIGNALS.items():
        rows = late & (system_of(seen.sat) == system)
        for kind in kinds if rows.any() else "":
            one, other = seen.values[kind + first], seen.values[kind + second]
            one[rows], other[rows] = other[rows], one[rows]
    if "C1W" in seen.values and "C" in kinds:
        seen.values["C1W"][late] = np.nan


@fault(STATION)
def frozen_data(case, name):
    seen, kinds = case.seen[name], case.rng.choice(["C", "L", "CL"])
    since_s = _since_s(case, name, one_satellite=case.rng.random() < 0.3, at_once=0)
    case.story.append(kinds)
    for signal, values in seen.values.items():
        if signal[0] in kinds:
            held = np.full(512, np.nan)
            held[seen.sat[since_s == 0]] = values[since_s == 0]
            values[since_s > 0] = held[seen.sat[since_s > 0]]


@fault(STATION)
def wrong_coordinates(case, name):
    seen, way = case.seen[name], case.rng.normal(size=3) * [1, 1, 0.1]
    axes = local_axes(*to_geodetic(seen.position_ecef_m)[:2])
    shift_m = case.size(2, 2e6, "m") * way / np.linalg.norm(way) @ axes
    case.seen[name] = replace(seen, position_ecef_m=seen.position_ecef_m + shift_m)


@fault(STATION)
def moved_antenna(case, name):
    truth = case.truth[name]
    nearer = np.cos(np.radians(truth.elevation_deg)) * np.sin(np.radians(truth.azimuth_deg))
    case.add(name, "CL", (0, 1), -case.size(2, 2000, "m") * nearer * (_since_s(case, name, at_once=0) >= 0))


def _move(case, name, moved_m):
    truth, way = case.truth[name], case.rng.normal(size=3)
    azimuth, elevation = np.radians(truth.azimuth_deg), np.radians(truth.elevation_deg)
    towards = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)
    case.add(name, "CL", (0, 1), -moved_m * (way @ towards) / np.linalg.norm(way))


@fault(STATION)
def moved_in_a_gap(case, name):
    since_s, gap_s = _since_s(case, name, at_once=0), case.size(150, 1200, "s", signed=False)
    _move(case, name, case.size(2, 200, "m") * (since_s >= 0))
    case.seen[name] = case.seen[name].rows((since_s < 0) | (since_s > gap_s))


@fault(STATION)
def put_back_in_a_gap(case, name):
    since_s, gap_s = _since_s(case, name, at_once=0) - 600, case.size(150, 900, "s", signed=False)
    _move(case, name, case.size(2, 40, "m") * (since_s >= -600) * (since_s < 0))
    case.seen[name] = case.seen[name].rows((since_s < 0) | (since_s > gap_s))


@fault(STATION)
def changed_coordinates(case, name):
    """They are wrong until the operator mends them."""
    way, start_s = case.rng.normal(size=3), case.start_s(at_once=0)
    case.restated[name] = start_s, case.size(0.5, 500, "m") * way / np.linalg.norm(way)


@fault(STATION)
def time_tags_off_the_ranges(case, name):
    seen, ahead_s = case.seen[name], round(case.size(4, 200, "ms")) / 1000
    late = _since_s(case, name, at_once=0.6) >= 0
    ends_m = (case.day.orbits.position_m(seen.sat, seen.time_s + each_s) for each_s in (0, -ahead_s))
    now_m, then_m = (np.linalg.norm(each_m - seen.position_ecef_m, axis=1) for each_m in ends_m)
    case.add(name, "CL", (0, 1), (then_m - now_m) * late)


@fault(STATION)
def wrong_time_tags(case, name):
    seen, late_s = case.seen[name], round(case.size(1, 10_000, "s"))
    case.seen[name] = replace(
        seen, time_s=seen.time_s + late_s * (_since_s(case, name, at_once=0.6) >= 0)
    ).ordered()


@fault(STATION)
def another_stations_data(case, name):
    start_s, own, other = case.start_s(), case.seen[name], case.seen["S001"]
    joined = own.rows(own.time_s < start_s).joined(other.rows(other.time_s >= start_s))
    case.seen[name] = replace(joined, position_ecef_m=own.position_ecef_m)


@fault(STATION)
def mislabelled_satellites(case, name):
    seen, start_s = case.seen[name], case.start_s()
    one = case.satellite(start_s)
    other = case.rng.choice(np.setdiff1d(seen.sat[system_of(seen.sat) == system_of(one)], [one]))
    sat = np.select([seen.sat == one, seen.sat == other], [other, one], seen.sat)
    case.seen[name] = replace(seen, sat=np.where(seen.time_s >= start_s, sat, seen.sat)).ordered()


@fault(STATION)
def outages(case, name):
    since_s, period_s = _since_s(case, name), case.size(120, 3000, "s", signed=False)
    case.seen[name] = case.seen[name].rows((since_s < 0) | (since_s % period_s < period_s / 2))


def _records(case, *, at_once=0.3):
    """A satellite's records, from the one that is on the air when the fault starts."""
    start_s = case.start_s(at_once=at_once)
    sat, records = case.satellite(start_s, keplerian=True), case.navigation.kepler
    case.blame(sat)
    own = records["sat"] == sat
    return records, own & (records["toc_s"] >= records["toc_s"][own & (records["toc_s"] <= start_s)].max())


@fault(EPHEMERIS)
def another_satellites_ephemeris(case):
    records, rows = _records(case, at_once=0.6)
    sat, row = records["sat"][rows][0], np.argmax(rows)
    earlier = (records["sat"] == sat) & ~rows
    records[row] = case.rng.choice(
        records[(records["toc_s"] == records["toc_s"][row]) & (records["sat"] != sat)]
    )
    records["sat"][row], case.user_has_our_ephemerides = sat, False
    if case.rng.random() < 0.5:  # and it is the satellite's first
        case.navigation = replace(case.navigation, kepler=records[~earlier])


@fault(EPHEMERIS)
def wrong_orbit(case):
    records, rows = _records(case)
    records["m0_rad"][rows] += case.size(10, 1e7, "m") / 26e6


@fault(EPHEMERIS)
def wrong_clock(case):
    records, rows = _records(case)
    records["clock_s"][rows] += case.size(2, 3e5, "m") / LIGHT_M_S


@fault(EPHEMERIS)
def wrong_group_delay(case):
    (records, rows), error_s = _records(case), 1e-9 * case.size(3, 1000, "ns")
    records["tgd_s"][rows] += error_s
    records["tgd2_s"][rows & (records["sat"] > 128)] += error_s


@fault(EPHEMERIS)
def missing_ephemerides(case):
    records, rows = _records(case)
    case.navigation, case.user_has_our_ephemerides = replace(case.navigation, kepler=records[~rows]), False


@fault(EPHEMERIS)
def health_flag(case):
    """The ephemeris is sent again with its flag raised. A range served after that counts as wrong."""
    start_s = case.start_s(at_once=0)
    sat, records = case.satellite(start_s, keplerian=True), case.navigation.kepler
    sent_s = records["toc_s"] + records["sent_week_s"] - records["toe_week_s"]
    own = records["sat"] == sat
    records["health"][own & (sent_s >= start_s)] = 1
    again = records[own & (sent_s < start_s)][-1:]
    again["health"], again["sent_week_s"] = 1, start_s + again["toe_week_s"] - again["toc_s"]
    case.navigation = replace(case.navigation, kepler=np.concatenate([records, again]))
    case.blame(sat)
    truth = case.truth["S001"]
    case.user_error_m += 1000 * ((truth.sat == sat) & (truth.time_s > start_s + 30))


def _satellite_fault(case, kinds, bands, error_m):
    start_s = case.start_s(at_once=0.1)
    sat = case.satellite(start_s)
    case.blame(sat)
    for name, seen in case.seen.items():
        since_s = np.where(seen.sat == sat, seen.time_s - start_s, -1)
        case.add(name, kinds, bands, error_m(since_s) * (since_s >= 0))
        if name == "S001" and 0 in bands:
            case.user_error_m += error_m(since_s) * (since_s >= 0)
            case.user_error_m[since_s == 0] = np.nan  # no frame can yet tell of this very epoch


@fault(EPHEMERIS)
def satellite_clock_jump(case):
    jump_m = case.size(1, 1e4, "m")
    _satellite_fault(case, "CL", (0, 1), lambda _: jump_m)


@fault(EPHEMERIS)
def satellite_clock_runaway(case):
    rate_m_s = case.size(0.001, 1, "m/s")
    _satellite_fault(case, "CL", (0, 1), lambda since_s: rate_m_s * since_s)


@fault(EPHEMERIS)
def satellite_code_jump(case):
    jump_m = case.size(1, 100, "m")
    _satellite_fault(case, "C", [case.band()], lambda _: jump_m)


def _bias_file(case, spoiled_s):
    """The satellites' true biases, as an analysis centre would give them, after ``spoiled_s``."""
    sats, biases_m = case.day.code_biases_m()
    start_s = case.day.start_s // DAY_S * DAY_S
    rows = []
    for sat, (first_s, second_s, p1_s) in zip(
        sats.tolist(), spoiled_s(sats, biases_m / LIGHT_M_S), strict=True
    ):
        first, second = (f"C{signal}" for signal in SIGNALS[system_of(sat)])
        rows.append(Bias(sat, first, second, start_s, start_s + DAY_S, first_s - second_s, 2e-11))
        rows += [Bias(sat, first, "C1W", start_s, start_s + DAY_S, first_s - p1_s, 2e-11)] * (sat < 64)
    case.biases = Biases().merged(Biases(tuple(rows)))
    case.culprits.add("bias file")


@fault(BIAS_FILE)
def one_wrong_bias(case):
    sat, error_s = case.satellite(case.day.start_s), 1e-9 * case.size(2, 1000, "ns")
    _bias_file(case, lambda sats, biases_s: biases_s + np.outer(sats == sat, [0, error_s, 0]))
    case.blame(sat)


@fault(BIAS_FILE)
def biases_in_another_sign_or_unit(case):
    factor = case.rng.choice([-1, 0, 0.3, 3.34, 1000])
    case.story.append(f"times {factor:g}")
    _bias_file(case, lambda _, biases_s: factor * biases_s)


@fault(BIAS_FILE)
def biases_of_other_satellites(case):
    _bias_file(case, lambda _, biases_s: np.roll(biases_s, 1, axis=0))
