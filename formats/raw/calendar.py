"""The date of live data. RTCM gives only a time of week, and GPS its week only modulo 1024."""

from collections import deque
from statistics import median

from formats.errors import notes
from formats.gnss.ephemerides import Navigation
from formats.gnss.time import DAY_S, WEEK_S, iso_time
from formats.rtcm.ephemerides import Date
from formats.rtcm.log import resolve_dates_s, with_weeks_settled
from formats.rtcm.times import ERA_S, RELEASED_S, clock_s, epoch_s, has_epoch, is_an_era_behind, nearest_s

_CLOCK_MATCH_S = 60.0
_CLOCK_SLOW_S = 5 * 365 * DAY_S
"""How slow a clock may be. The rest of an era, 14 years, is left for recordings played as if live."""
_VOTES, _FEWEST_VOTES, _MOST_VOTES = 32, 4, 4096


def middle_s(navigation: Navigation) -> float | None:
    """The date that ephemerides from files suggest."""
    return median(navigation.toc_s.tolist()) if len(navigation.sat) else None


class Calendar:
    """``given_s`` is the date of other inputs, and ``earliest_s`` a time that is known to have passed.

    With ``recorded``, the computer's clock says nothing of the date.
    """

    def __init__(
        self, *, given_s: float | None = None, earliest_s: float = 0.0, recorded: bool = False
    ) -> None:
        self.near_s: float | None = None
        """Within three days of the receivers' time; None until something gives it."""
        self.corrections = 0
        """How often the date has turned out wrong."""
        self._given_s, self._recorded = given_s, recorded
        self._earliest_s = max(earliest_s, RELEASED_S)
        self._dates: deque[Date] = deque(maxlen=_MOST_VOTES)
        self._era_guessed = False
        self._era_behind: dict[str, bool] = {}

    def vote(self, date: Date) -> None:
        self._dates.append(date)

    def told(self, time_s: float, name: str) -> float:
        """By a receiver whose epochs carry their whole date; returns it, mended if it is an era behind."""
        if self._era_behind.get(name) or is_an_era_behind(time_s, self.near_s or self._given_s, name):
            self._era_behind[name] = abs(time_s + ERA_S - (self.near_s or time_s + ERA_S)) < ERA_S / 2
            time_s += ERA_S * self._era_behind[name]
        if self.near_s is None:
            self._given_s = time_s
            self._set(time_s, "the receiver")
        return time_s

    def date_s(self, observation: bytes) -> float | None:
        """``near_s``, found now if need be, for an RTCM observation message."""
        if self.near_s is None:
            now_s = clock_s()
            agrees = has_epoch(observation) and abs(epoch_s(observation, now_s) - now_s) < _CLOCK_MATCH_S
            if agrees and not self._recorded:
                self._set(now_s, "this computer's clock, which the stations agree with")
            elif self._dates:
                self._set(self._voted_s(self._given_s, epoch_s(observation, now_s)), "the stream")
            elif self._given_s is not None:
                self._set(self._given_s, "the navigation files")
        return self.near_s

    def follow(self, time_s: float, *, served: bool, clock_agrees: bool) -> bool:
        """Keep up with the data; True if the date has turned out wrong, and has been changed.

        ``served`` says that there are ephemerides for this time. The first date may have come from an old
        ephemeris, an old file or a clock that was not set yet.
        """
        if self.near_s is None or abs(time_s - self.near_s) < WEEK_S / 2:
            self.near_s = time_s
        before_s = self.near_s
        if (
            self._era_guessed
            and not self._recorded
            and (likely_s := self._in_likely_era_s(before_s)) != before_s
        ):
            self._set(likely_s, "this computer's clock, which has been set")
        if len(self._dates) >= (_VOTES if served else _FEWEST_VOTES):
            voted_s = self._voted_s(self._given_s if self._era_guessed or not served else self.near_s, time_s)
            self._dates.clear()
            if abs(voted_s - self.near_s) > WEEK_S / 2 and not (clock_agrees and served):
                self._set(voted_s, "the stream's ephemerides")
        self.corrections += self.near_s != before_s
        return self.near_s != before_s

    def _voted_s(self, near_s: float | None, heard_s: float) -> float:
        if self._recorded:
            return median(
                resolve_dates_s(list(self._dates), near_s or self.near_s, "the stream", heard_s=heard_s)
            )
        dates = with_weeks_settled(list(self._dates), near_s or self.near_s, heard_s)
        self._era_guessed = near_s is None and not any(date.certain for date in dates)
        if self._era_guessed:
            return median(self._in_likely_era_s(date.time_s) for date in dates)
        return median(resolve_dates_s(dates, near_s, "the stream"))

    def _in_likely_era_s(self, time_s: float) -> float:
        now_s = clock_s()
        if now_s >= RELEASED_S and abs(nearest_s(time_s, ERA_S, now_s) - now_s) < DAY_S:
            return nearest_s(time_s, ERA_S, now_s)
        return nearest_s(time_s, ERA_S, max(now_s, self._earliest_s) + _CLOCK_SLOW_S - ERA_S / 2)

    def _set(self, near_s: float, origin: str) -> None:
        self.near_s = near_s
        notes.info(f"the date is about {iso_time(near_s)[:10]}, from {origin}")
