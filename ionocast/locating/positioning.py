"""From signals to a track, by the kit's position engine. Files, live streams and ``evaluate`` all come here.

No epoch sees a later one, so it makes no difference whether the epochs come one at a time or all at once.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from firmware_sim.engine import Records, Status
from firmware_sim.fixed_point import klobuchar_to_fixed
from firmware_sim.host.position import EPHEMERIS, EPOCH, SEEN, SIGNAL, PositionEngine, Solved
from firmware_sim.host.receiver import HostEngine
from formats.arrays import Floats, Ints
from formats.errors import notes
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import SATELLITE_SLOTS, satellite_name
from generator.orbits import Orbits
from generator.orbits.broadcast import Broadcast
from generator.pseudoranges import Signals
from ionocast.locating.choices import Choices
from ionocast.locating.track import Source, Track

_NO_DELAY = {
    Status.NO_MESSAGE: "no frame has come yet, or the frames need another key or sender",
    Status.EXPIRED: "the corrections have expired",
    Status.OUTSIDE_AREA: "the receiver is outside the stream's area",
}
_NO_RANGE = {
    Status.NO_MESSAGE: "the stream has no range corrections, or none yet",
    Status.NO_SATELLITE: "there are no range corrections for {}",
    Status.EXPIRED: "the range corrections have expired",
    Status.OTHER_EPHEMERIS: "the range corrections for {} are for ephemerides that the receiver lacks",
}
_NO_FALL_BACK = (Status.OK, Status.BELOW_MASK, Status.DO_NOT_USE)
_MOST_NAMED = 6
_NOTED_TAG_ERROR_S = 0.002
_SETTLED_EPOCHS = 30


class Positioner:
    """One receiver's engine, and the correction receiver that it asks."""

    def __init__(self, choices: Choices | None = None, receiver: HostEngine | None = None) -> None:
        self.choices = choices = choices or Choices()
        self.receiver = receiver or HostEngine(key=choices.key, sender=choices.sender)
        self.seen = np.zeros(0, SEEN)
        """What the engine made of each signal of the last call."""
        self.refusals = Counter[tuple[str, int]]()
        """Rays that fell back, by the reason and the satellite."""
        self._engine = PositionEngine(**choices.for_the_engine)
        self._orbits: Orbits | None = None
        self._epochs_off = 0

    def update(
        self,
        signals: Signals,
        orbits: Orbits,
        listen: Callable[[Floats, int], int] = lambda times_s, _: len(times_s),
        rivals: Records | None = None,
    ) -> Track:
        """A row for each epoch of ``signals``, which follow those of the last call.

        ``listen`` is given the epochs' times and one's number. It feeds the receiver for that epoch, and
        gives the first that needs more. ``rivals`` has a row for each signal, and stands in for the stream.
        """
        if orbits is not self._orbits:
            self._orbits = orbits
            self._engine.set_ephemerides(_ephemerides(orbits.broadcast))
        last = np.flatnonzero(np.diff(signals.time_s, append=np.inf))
        times_s, epochs = signals.time_s[last], np.zeros(len(last), EPOCH)
        epochs["time_s"], epochs["signal_end"] = times_s, last + 1
        epochs["klobuchar"] = klobuchar_to_fixed(orbits.navigation.klobuchar_at(times_s))
        solved = self._engine.solve(
            epochs, _signals(signals), self.receiver, lambda at: listen(times_s, at), rivals
        )
        self.seen = solved.seen
        self._count_refusals(solved.seen[solved.seen["satellite"] > 0])
        self._note_tags(solved.fixes["tag_error_s"])
        return track_of(times_s, np.searchsorted(last, np.arange(len(signals.sat))), solved)

    @property
    def commonest_refusal(self) -> str:
        totals = Counter[str]()
        for (reason, _), rays in self.refusals.items():
            totals[reason] += rays
        reason = max(totals, key=totals.__getitem__, default="too few satellites are corrected")
        names = [satellite_name(sat) for (own, sat), _ in self.refusals.most_common() if own == reason]
        return reason.format(
            ", ".join(sorted(names[:_MOST_NAMED])) + " and more" * (len(names) > _MOST_NAMED)
        )

    def _count_refusals(self, seen: Records) -> None:
        asked = seen[(seen["delay_status"] == Status.OK) & self.choices.ranges]
        for rows, column, reasons in ((seen, "delay_status", _NO_DELAY), (asked, "range_status", _NO_RANGE)):
            counts = np.bincount(rows[column].astype(int) * SATELLITE_SLOTS + rows["satellite"])
            for key in np.flatnonzero(counts).tolist():
                status, sat = Status(key // SATELLITE_SLOTS), key % SATELLITE_SLOTS
                if status not in _NO_FALL_BACK:
                    self.refusals[reasons.get(status, f"rays are refused as {status.name.lower()}"), sat] += (
                        counts[key]
                    )

    def _note_tags(self, error_s: Floats) -> None:
        """Once, when the estimate has had time to settle."""
        off_s, before = error_s[np.abs(error_s) > _NOTED_TAG_ERROR_S], self._epochs_off
        self._epochs_off += len(off_s)
        if before < _SETTLED_EPOCHS <= self._epochs_off:
            late_s = -off_s[_SETTLED_EPOCHS - before - 1]
            side = "later" if late_s > 0 else "earlier"
            notes.warning(
                f"the time tags are about {1000 * abs(late_s):.0f} ms {side} than the ranges say, which is "
                "estimated and taken out; check the receiver's or converter's clock options"
            )


def _signals(signals: Signals) -> Records:
    cycles_per_m = np.sqrt(DELAY_M_HZ2_PER_TECU / signals.m_per_tecu) / LIGHT_M_S
    rows = np.zeros(len(signals.sat), SIGNAL)
    rows["phase_cycles"] = signals.phase_m * cycles_per_m
    rows["doppler_hz"], rows["satellite"] = -signals.range_rate_m_s * cycles_per_m, signals.sat
    for name in ("range_m", "strength_db_hz", "lock_lost", "half_cycle"):
        rows[name] = getattr(signals, name)
    return rows


def _ephemerides(broadcast: Broadcast) -> Records:
    aired = broadcast.airings()
    rows = np.zeros(len(aired.record), EPHEMERIS)
    rows["aired_s"], rows["toe_s"] = np.ceil(aired.aired_s), np.rint(aired.toe_s)
    rows["group_delay_s"], rows["name"] = aired.group_delay_s, broadcast.name[aired.record]
    rows["unhealthy"], rows["stands_in"] = ~broadcast.healthy[aired.record], broadcast.stands_in[aired.record]
    for own, records in ((aired.is_kepler, aired.kepler), (~aired.is_kepler, aired.glonass)):
        rows["satellite"][own], rows["toc_s"][own] = records["sat"], np.rint(records["toc_s"])
        rows["clock_s"][own], rows["clock_rate"][own] = records["clock_s"], records["clock_rate"]

    elements, vectors = rows["orbit"]["kepler"], rows["orbit"]["vector"]
    rows["clock_rate_per_s"][aired.is_kepler] = aired.kepler["clock_rate_per_s"]
    for name in elements.dtype.names or ():
        elements[name][aired.is_kepler] = aired.kepler[name]
    for name, column in (("position_m", "{}_km"), ("velocity_m_s", "v{}_km_s"), ("pull_m_s2", "a{}_km_s2")):
        vectors[name][~aired.is_kepler] = 1000 * np.column_stack(
            [aired.glonass[column.format(a)] for a in "xyz"]
        )
    vectors["channel"][~aired.is_kepler] = aired.glonass["channel"]
    return rows


def track_of(times_s: Floats, epoch: Ints, solved: Solved) -> Track:
    fixes, in_fix = solved.fixes, solved.seen["source"] != Source.NO_FIX
    used = np.zeros((len(fixes), SATELLITE_SLOTS), bool)
    used[epoch[in_fix], solved.seen["satellite"][in_fix]] = True
    return Track(
        time_s=times_s,
        position_ecef_m=fixes["ecef_m"].copy(),
        covariance_enu_m2=fixes["covariance_m2"].astype(float).reshape(-1, 3, 3),
        velocity_enu_m_s=fixes["velocity_m_s"].astype(float),
        dilution_enu=fixes["dilution"].astype(float),
        status_code=fixes["source"].astype(np.int64),
        used=used,
        corrected=fixes["corrected"].astype(np.int64),
        carrier_code=fixes["solution"].astype(np.int64),
    )
