"""The verdicts, and their notes. A part that may run in another process keeps a ledger of its own, whose
verdicts the generator's ledger adopts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formats.arrays import Bools, Ints
from formats.errors import notes
from formats.gnss.satellites import SATELLITE_SLOTS, satellite_name
from formats.gnss.time import iso_time
from generator.quality import policy
from generator.quality.policy import Rule
from generator.verdict import Scope, Verdict

ALL = 0
"""In place of a satellite: the whole station."""
_MOST_KEPT = 100_000  # a service runs for years

_LEFT_OUT = "{sats} is left out at {at} at {time}: {cause}"
_NOTES: dict[Rule | Scope, str] = {
    Scope.DATA: "{who} is set aside from {time}: {cause}",
    Scope.CODE: "{who} gives no code for the ionosphere from {time}: {cause}",
    Scope.RANGES: "{who} gives no range corrections from {time}: {cause}",
    Scope.CARRIER: "{who} gives no carrier corrections from {time}: {cause}",
    Scope.BIAS: "{who} has {cause} before {time}; that code is set aside and the bias learned anew",
    Scope.COORDINATES: "{who} disagrees with the network's frame by {m:.1f} m: {cause}. "
    "For range corrections it is {outcome} from {time}",
    Scope.SATELLITE: "{who} is marked 'do not use' from {time}: {cause}",
    Scope.SIGMA: "the sigma of {who} is raised by up to {tecu:.1f} TECU from {time}: {cause}",
    Scope.RANGE_SIGMA: "the range sigma of {who} is raised to {m:.1f} m at {time}: {cause}",
    Scope.TIME: "the range corrections of {who} allow for an error of time from {time}: {cause}",
    policy.DISPLACED: "{who} is in doubt from {time}, and the sigma of the ranges is raised: {cause}",
    policy.WRONG_ORBIT: _LEFT_OUT,
    policy.RAY_PARTED: _LEFT_OUT,
}


def note(time_s: float, rule: Rule, scope: Scope, station: str, sats: Iterable[int], **facts: Any) -> None:
    names, at = ", ".join(satellite_name(sat) for sat in sats if sat), station and f"station {station}"
    facts |= {"who": " at ".join(filter(None, (names, at))), "sats": names, "at": at}
    text = _NOTES.get(rule, _NOTES[scope]).format(
        time=iso_time(time_s), cause=rule.cause.format(**facts), **facts
    )
    notes.warning(f"{text}; {rule.remedy}" if rule.remedy else text)


class Ledger:
    def __init__(self) -> None:
        self.stations: list[str] = []
        """The checks number the stations by their places here."""
        self.spoiled: set[str] = set()
        """Stations whose faulty data the estimator has already taken in."""
        self.bans: dict[tuple[str, int, Scope], Verdict] = {}
        self.standing: dict[str, Verdict] = {}
        """By station: the verdict that lasts while its detector sees the fault. The detector applies it."""
        self._adopted: dict[str, Sequence[Verdict]] = {}
        self._record: dict[tuple[object, ...], Verdict] = {}
        self._last_ban_s: dict[tuple[str, int, Scope], tuple[float, float]] = {}
        self._told_s: dict[object, float] = {}

    def ban(
        self, time_s: float, rule: Rule, station: str = "", sat: int = ALL, *,
        only: Scope | None = None, quiet: bool = False, **facts: Any,
    ) -> bool:  # fmt: skip
        """Start or prolong a ban in each of the rule's scopes, and say whether the first is new."""
        news = []
        for scope in (only,) if only else rule.scopes:
            key = station, sat, scope
            end_s, hold_s = self._last_ban_s.get(key, (-np.inf, 0))
            news.append(new := key not in self.bans or end_s <= time_s)
            if new:
                again = rule.doubles and end_s > time_s - policy.FORGIVEN_S
                hold_s = min(2 * hold_s, policy.LONGEST_BAN_S) if again else rule.hold_s
                self.bans[key] = _verdict(time_s, rule, scope, station, sat, facts)
                if sat == ALL and scope is Scope.DATA:
                    self.spoiled.add(station)
            self._last_ban_s[key] = time_s + hold_s, hold_s
            self.bans[key] = self._enter(replace(self.bans[key], until_s=float(time_s + hold_s)))
            always = sat == ALL or scope is Scope.SATELLITE
            due = not quiet and (new if always else self.is_news(time_s, (station, sat)))
            if due and (sat == ALL or self._has_room(time_s, rule, station)):
                note(time_s, rule, scope, station, [sat], **facts)
        return news[0]

    def _has_room(self, time_s: float, rule: Rule, station: str) -> bool:
        """For another note on a single satellite. Many of one kind would bury the grave ones."""
        if any(self.is_news(time_s, (rule.name, station, place)) for place in range(policy.NOTES_OF_A_KIND)):
            return True
        if self.is_news(time_s, (rule.name, station)):
            notes.info(
                f"further verdicts '{rule.name}'{station and f' at station {station}'} get no note for some "
                f"hours from {iso_time(time_s)}"
            )
        return False

    def stand(self, time_s: float, station: str, rule: Rule | None, **facts: Any) -> None:
        """Say which lasting fault the station has now, if any."""
        was = self.standing.get(station)
        if (was and was.rule) == (rule and rule.name):
            return
        if was:
            self._enter(replace(self.standing.pop(station), until_s=float(time_s)))
        if rule:
            self.standing[station] = self._enter(_verdict(time_s, rule, rule.scopes[0], station, ALL, facts))
            note(time_s, rule, rule.scopes[0], station, [], **facts)
        elif was and was.scope != Scope.COORDINATES:
            notes.info(f"station {station} is in use again from {iso_time(time_s)}")

    def release(self, time_s: float) -> None:
        """End the bans that have run out."""
        for station, sat, scope in [key for key, each in self.bans.items() if not each.holds_at(time_s)]:
            del self.bans[station, sat, scope]
            if sat == ALL and scope is Scope.DATA:
                notes.info(f"station {station} is in use again from {iso_time(time_s)}")

    def adopt(self, time_s: float, source: str, verdicts: Sequence[Verdict]) -> None:
        """Another ledger's latest word, which is already applied and noted. What it no longer has is over."""
        if (before := self._adopted.get(source, ())) is not verdicts:
            for each in (
                *(replace(v, until_s=float(time_s)) for v in before if v.until_s is None),
                *verdicts,
            ):
                self._enter(each)
            self._adopted[source] = verdicts

    def is_news(self, time_s: float, topic: object, remind_s: float = policy.FORGIVEN_S) -> bool:
        if news := topic not in self._told_s or self._told_s[topic] < time_s - remind_s:
            self._told_s[topic] = time_s
        return news

    def _enter(self, verdict: Verdict) -> Verdict:
        self._record[verdict.station, verdict.satellite, verdict.scope, verdict.rule, verdict.since_s] = (
            verdict
        )
        if len(self._record) > _MOST_KEPT:
            del self._record[next(iter(self._record))]
        return verdict

    def hand_over(self) -> tuple[Verdict, ...]:
        """For another ledger to adopt: the verdicts in force, and those that have changed since last time."""
        changed, self._record = self._record.values(), {}
        return tuple(dict.fromkeys([*changed, *self.bans.values(), *self.standing.values()]))

    def history(self) -> list[Verdict]:
        return sorted(self._record.values(), key=lambda each: (each.since_s, each.station, each.satellite))

    def in_force(self, time_s: float) -> list[Verdict]:
        sources = self.bans.values(), self.standing.values(), *self._adopted.values()
        return [each for verdicts in sources for each in verdicts if each.holds_at(time_s)]

    def stations_out(self, time_s: float, *scopes: Scope) -> dict[str, str]:
        """The whole stations that have a verdict in one of the scopes, and why."""
        whole = (each for each in self.in_force(time_s) if not each.satellite)
        return {each.station: each.cause for each in whole if each.scope in scopes}

    def banned(self, scope: Scope) -> Bools:
        """(station, satellite). Column ``ALL`` has the bans of whole stations."""
        table = np.zeros((len(self.stations), SATELLITE_SLOTS), bool)
        for station, sat, own in self.bans:
            if own is scope and station:
                table[self.stations.index(station), sat or slice(None)] = True
        return table

    def satellites(self, scope: Scope) -> Ints:
        """Those that are banned at all stations."""
        return np.array(sorted(sat for at, sat, own in self.bans if own is scope and not at), np.int64)


def sum_up(verdicts: Sequence[Verdict]) -> None:
    """For the end of a run: a line for each kind that came often, and then those on whole stations again."""
    kinds: dict[tuple[bool, str, str], dict[tuple[str, str, float], Verdict]] = defaultdict(dict)
    for each in verdicts:
        grave = not each.satellite
        kinds[grave, each.rule, each.station * grave][each.station, each.satellite, each.since_s] = each
    if not any(len(own) > policy.NOTES_OF_A_KIND for own in kinds.values()):
        return
    for (grave, rule, station), own in sorted(kinds.items()):
        first = next(iter(own.values()))
        if grave:
            times = "once," if len(own) == 1 else f"{len(own)} times, first"
            notes.warning(
                f"in all, station {station} was distrusted {times} from {iso_time(first.since_s)}: "
                f"{first.cause}"
            )
        elif len(own) > policy.NOTES_OF_A_KIND:
            satellites = len({each.satellite for each in own.values()})
            notes.info(
                f"in all, {len(own)} verdicts '{rule}' on {satellites} satellites, such as: {first.cause}"
            )


def _verdict(
    time_s: float, rule: Rule, scope: Scope, station: str, sat: int, facts: dict[str, Any]
) -> Verdict:
    satellite = satellite_name(sat) if sat else ""
    return Verdict(
        station, satellite, scope.value, rule.name, float(time_s), None, rule.cause.format(**facts)
    )
