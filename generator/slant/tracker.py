"""Observations to slant TEC, a chunk or a whole day at a time, with the same rows either way."""

from itertools import pairwise
from typing import TypeVar

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.errors import IonocastError
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import GLONASS, GPS, SATELLITE_SLOTS, SYSTEM_NAMES, SYSTEMS, row_key, system_of
from formats.gnss.time import HOUR_S
from formats.products.biases import Biases
from generator.geometry import LookAngles, look_angles
from generator.orbits import Orbits
from generator.quality.bias_file import sound_biases
from generator.quality.epochs import EpochRows
from generator.quality.station_screen import StationScreen
from generator.series import SlantTec
from generator.slant.bias import satellite_bias_tecu
from generator.slant.signals import Combinations, combine
from generator.slant.slips import HISTORY_ROWS, SatelliteRows, arc_starts

MASK_DEG = 3.0  # just under the estimator's own
BRIDGED_GAP_S = 125.0  # three missing epochs at 30 s
LONGEST_STEP_S = 900.0
"""Epochs further apart than this have no arcs."""

_BLOCK_ROWS = 16_384  # keeps the temporary arrays small and in the processor's cache
_TAG_TOLERANCE_S = 0.02  # time tags carry the receiver's clock offset, of up to some 11 ms
_LONE_BAND_ROWS = 100  # of one system: some minutes, in which a second band would have locked
_Columns = TypeVar("_Columns", SatelliteRows, Combinations)


class SlantTracker:
    """Follows one station's arcs. Give it whole epochs in order of time; it ignores those it has passed.

    Slips are sought at the full rate and at any elevation. Rows below ``mask_deg`` are then left out, and
    with ``interval_s`` all but the first epoch of each such interval. So is what the screening refuses.
    """

    def __init__(
        self, *, mask_deg: float = MASK_DEG, interval_s: float | None = None, biases: Biases | None = None
    ) -> None:
        self.mask_deg, self.interval_s, self.biases = mask_deg, interval_s, biases
        self._epochs_s = np.array([-2e9, -1e9])  # the last two epochs; at first, long ago and far apart
        self._slots = np.full(len(SYSTEMS), -np.inf)
        self._history: SatelliteRows | None = None
        self._arc = np.zeros(0, np.int64)
        self._screen = StationScreen()
        self._screened: tuple[tuple[float, int, int], Biases | None] | None = None
        self._remarks: tuple[str, ...] = ()
        self._lone_rows = np.zeros(len(SYSTEMS))
        """By system: the rows so far, if none has had two phases."""

    @property
    def set_aside(self) -> str:
        """Why the latest epoch gave no rows; empty if the station is believed."""
        fault = self._screen.fault
        return fault.rule.cause.format(**fault.facts) if fault and fault.fatal else ""

    def update(self, observations: Observations, orbits: Orbits) -> SlantTec:
        position_m = observations.position_ecef_m
        if position_m is None:
            raise IonocastError(
                f"station {observations.station} has no position; add a SINEX file, or a table with the "
                "columns station,x_m,y_m,z_m"
            )
        observations = observations.ordered()
        time_s = observations.time_s
        first = int(np.searchsorted(time_s, self._epochs_s[-1], "right"))
        starts_s = time_s[first::_BLOCK_ROWS]
        if self.biases is not None:  # they are screened for each hour
            starts_s = np.append(starts_s, np.unique(time_s[first:] // HOUR_S)[1:] * HOUR_S)
        edges = [*sorted({first, *np.searchsorted(time_s, starts_s).tolist()}), len(time_s)]
        blocks = [
            self._block(observations.rows(slice(start, end)), position_m, orbits)
            for start, end in pairwise(edges)
        ]
        return blocks[0].joined(*blocks[1:]) if len(blocks) > 1 else blocks[0]

    def _block(self, observations: Observations, position_m: Floats, orbits: Orbits) -> SlantTec:
        longest_gap_s, wanted = self._pace(observations.time_s, system_of(observations.sat))
        channel = row_channels(observations, orbits)
        combined = combine(observations, channel)
        paired = np.isfinite(combined.phase_tecu)
        self._remark_on_lone_bands(observations, paired, channel)
        # A flag on a lone phase must still end the arc, which could otherwise bridge that row.
        rows = np.flatnonzero(paired | combined.lock_lost)
        time_s, sat, combined = observations.time_s[rows], observations.sat[rows], _take(combined, rows)
        channel = channel[rows]
        arc = self._arcs(
            SatelliteRows(
                sat, time_s, longest_gap_s[rows], combined.phase_tecu, combined.wide_lane_cycles,
                combined.phase_pair, combined.code_pair, combined.lock_lost,
            )
        )  # fmt: skip
        rows = np.flatnonzero((paired & wanted)[rows])
        satellite_m = orbits.position_m(sat[rows], time_s[rows])
        look = look_angles(position_m, satellite_m)
        distance_m = np.linalg.norm(satellite_m - position_m, axis=1)
        screened = _screened(
            time_s[rows], sat[rows], channel[rows], _take(combined, rows), look, distance_m, orbits
        )
        kept = self._screen.judge(observations.station, position_m, screened, orbits)
        high = kept & (look.elevation_deg >= self.mask_deg)
        rows = rows[high]
        time_s, sat, combined = time_s[rows], sat[rows], _take(combined, rows)
        biases = self._sound_biases(time_s[0], orbits) if len(sat) else None
        bias_tecu, bias_sigma_tecu = satellite_bias_tecu(sat, time_s, combined, orbits, biases)
        return SlantTec(
            station=observations.station,
            position_ecef_m=position_m,
            time_s=time_s,
            sat=sat,
            arc=arc[rows],
            azimuth_deg=look.azimuth_deg[high],
            elevation_deg=look.elevation_deg[high],
            phase_tecu=combined.phase_tecu,
            code_tecu=combined.code_tecu,
            code_pair=combined.code_pair,
            bias_tecu=bias_tecu,
            bias_sigma_tecu=bias_sigma_tecu,
            range_m=combined.range_m,
            multipath_m=combined.multipath_m,
            antenna_enu_m=observations.antenna_enu_m,
            placed_by_code=observations.placed_by_code,
            calibration=observations.calibration,
            half_cycle_arcs=frozenset(np.unique(arc[rows][combined.half_cycle]).tolist()),
            remarks=self._remarks,
            set_aside=self.set_aside,
            verdicts=self._screen.ledger.hand_over(),
        )

    def _remark_on_lone_bands(self, observations: Observations, paired: Bools, channel: Floats) -> None:
        system = system_of(observations.sat)
        self._lone_rows += np.bincount(system, (system != GLONASS) | np.isfinite(channel), len(SYSTEMS))
        self._lone_rows[system[paired]] = -np.inf
        for lone in np.flatnonzero(self._lone_rows >= _LONE_BAND_ROWS).tolist():
            self._lone_rows[lone], name = -np.inf, SYSTEM_NAMES[lone]
            advice = "; a u-blox with L5 must be told to ignore that signal's health flag" * (lone == GPS)
            self._remarks += (
                f"station {observations.station} has phase on only one frequency for {name}, so it gives no "
                f"corrections for {name}: turn on a second one{advice}",
            )

    def _sound_biases(self, time_s: float, orbits: Orbits) -> Biases | None:
        if self.biases is None:
            return None
        # A live service gets its ephemerides one by one, and may get a new bias file.
        key = time_s // HOUR_S * HOUR_S, len(orbits.satellites()), id(self.biases)
        if self._screened is None or self._screened[0] != key:
            biases, remarks = sound_biases(self.biases, orbits, key[0])
            self._screened, self._remarks = (key, biases), tuple(dict.fromkeys([*self._remarks, *remarks]))
        return self._screened[1]

    def _pace(self, time_s: Floats, system: Ints) -> tuple[Floats, Bools]:
        """For each row, the longest gap that an arc may bridge, and whether thinning keeps it."""
        opens = np.diff(time_s, prepend=-np.inf) > 0
        epoch = np.cumsum(opens) - 1
        epochs_s = np.concatenate([self._epochs_s, time_s[opens]])
        self._epochs_s = epochs_s[-2:].copy()
        step_s = np.diff(epochs_s)
        # A gap is half as long again as the sampling, which is the shorter of the last two steps.
        longest_gap_s = np.clip(1.5 * np.minimum(step_s[1:], step_s[:-1]), BRIDGED_GAP_S, LONGEST_STEP_S)
        if self.interval_s is None:
            return longest_gap_s[epoch], np.ones(len(epoch), bool)
        # Each system keeps its own first epoch of a slot, since some streams send them in turn.
        slot, wanted = (time_s + _TAG_TOLERANCE_S) // self.interval_s, np.zeros(len(time_s), bool)
        for number in np.unique(system).tolist():
            rows = np.flatnonzero(system == number)
            first = rows[np.searchsorted(slot[rows], slot[rows])]
            wanted[rows] = (slot[rows] > self._slots[number]) & (epoch[rows] == epoch[first])
            self._slots[number] = slot[rows[-1]]
        return longest_gap_s[epoch], wanted

    def _arcs(self, new: SatelliteRows) -> Ints:
        """Each new row's arc: the key of the row that started it."""
        if not len(new.sat):
            return new.sat
        track = new
        if self._history:
            track = SatelliteRows._make(map(np.concatenate, zip(self._history, new, strict=True)))
        order = np.argsort(track.sat.astype(np.int16), kind="stable")  # 16 bits get a radix sort
        track, known = _take(track, order), order < len(self._arc)
        arc = row_key(track.time_s, track.sat)
        arc[known] = self._arc[order[known]]
        row = np.arange(len(arc))
        arc = arc[np.maximum.accumulate(row * (known | arc_starts(track)))]
        in_time_order = np.empty_like(arc)
        in_time_order[order] = arc

        last = np.searchsorted(track.sat, track.sat, "right") - 1
        in_view = track.time_s[last] >= new.time_s[-1] - LONGEST_STEP_S
        kept = np.flatnonzero(in_view & (last - row < HISTORY_ROWS))
        self._history, self._arc = _take(track, kept), arc[kept]
        return in_time_order[-len(new.sat) :]


def slant_tec(
    observations: Observations,
    orbits: Orbits,
    *,
    mask_deg: float = MASK_DEG,
    interval_s: float | None = None,
    biases: Biases | None = None,
) -> SlantTec:
    """A station's slant TEC, for every row that has two phases and an orbit."""
    return SlantTracker(mask_deg=mask_deg, interval_s=interval_s, biases=biases).update(observations, orbits)


def _screened(
    time_s: Floats,
    sat: Ints,
    channel: Floats,
    combined: Combinations,
    look: LookAngles,
    distance_m: Floats,
    orbits: Orbits,
) -> EpochRows:
    # A pair has its two bands as the digits in its first and third byte.
    first_hz, second_hz = (carrier_hz(sat, combined.phase_pair >> shift & 15, channel) for shift in (24, 8))
    return EpochRows(
        time_s=time_s,
        sat=sat,
        elevation_deg=look.elevation_deg,
        range_m=combined.range_m,
        excess_m=combined.range_m + LIGHT_M_S * orbits.clock_s(sat, time_s) - distance_m,
        doubt_m=orbits.doubt_m(sat, time_s),
        phase_tecu=combined.phase_tecu,
        wide_lane_m=combined.wide_lane_cycles * LIGHT_M_S / (first_hz - second_hz),
        signals=combined.phase_pair << 32 | combined.code_pair,
        lock_lost=combined.lock_lost,
    )


def _take(columns: _Columns, rows: Ints) -> _Columns:
    return type(columns)._make(column[rows] for column in columns)


def row_channels(observations: Observations, orbits: Orbits) -> Floats:
    """The receiver's own word for what it tracked comes before the navigation file's."""
    stated = np.full(SATELLITE_SLOTS, np.nan)
    stated[list(observations.glonass_channels)] = list(observations.glonass_channels.values())
    channel = stated[observations.sat]
    rest = np.flatnonzero(np.isnan(channel) & (system_of(observations.sat) == GLONASS))
    if len(rest):
        channel[rest] = orbits.glonass_channel(observations.sat[rest], observations.time_s[rest])
    return channel
