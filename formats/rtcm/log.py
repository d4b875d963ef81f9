"""What a recorded RTCM 3 stream leaves to be worked out: its date, and GLONASS's channels."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.gnss.ephemerides import Navigation
from formats.gnss.stations import day_in_name_s
from formats.gnss.time import DAY_S, WEEK_S, iso_time
from formats.rtcm.ephemerides import Date
from formats.rtcm.times import ERA_S, latest_era_s, nearest_s

MOVED_M = 100.0
"""An antenna position that changes by more is another station's."""
_ORBITS_NEAR_S = 3 * 3600


def glonass_channels(navigation: Navigation) -> dict[int, int]:
    """Each satellite's latest."""
    return {int(record["sat"]): int(record["channel"]) for record in navigation.glonass}


def with_weeks_settled(dates: Sequence[Date], near_s: float | None, heard_s: float | None) -> list[Date]:
    """Chooses between the two weeks that a date near a week's end may mean.

    The other dates decide, or else ``near_s``. Failing both, an ephemeris that is heard before its own week
    begins has the number of the week of sending, as in IS-GPS-200. Of ``heard_s`` only the weekday counts.
    """
    read_ahead_s = 0 if near_s is None else 3600  # a recording is read ahead of its time
    if heard_s is not None and (heard_s + read_ahead_s) % WEEK_S < DAY_S / 2:
        # A receiver may repeat Saturday's last ephemerides on Sunday, with the new week's number.
        dates = [
            date._replace(doubt_s=-WEEK_S) if date.time_s % WEEK_S > WEEK_S - DAY_S / 2 else date
            for date in dates
        ]
    sure_s = np.array([date.time_s for date in dates if not date.doubt_s])

    def support(time_s: float) -> float:
        def near(others_s: ArrayLike) -> int:
            return int(
                np.sum(np.abs((np.subtract(others_s, time_s) + ERA_S / 2) % ERA_S - ERA_S / 2) < 2 * DAY_S)
            )

        return near(sure_s) + (0 if near_s is None else 1.5 * near(near_s))

    def settled(date: Date) -> Date:
        lead = support(date.time_s + date.doubt_s) - support(date.time_s)
        heard_early = date.doubt_s > 0 and (heard_s is None or heard_s % WEEK_S > WEEK_S / 2)
        return Date(date.time_s + date.doubt_s * (lead > 0 or (not lead and heard_early)), date.certain)

    return [settled(date) if date.doubt_s else date for date in dates]


def resolve_dates_s(
    dates: Sequence[Date], near_s: float | None, name: str, *, heard_s: float | None = None
) -> list[float]:
    """With 10-bit weeks put in the era of the other dates, else of ``near_s``, else the latest era."""
    if near_s is None and dates and all(date.doubt_s for date in dates):
        notes.warning(
            f"{name} has only ephemerides from a week's end, so its date may be a week off; "
            "put the date in its name"
        )
    dates = with_weeks_settled(dates, near_s, heard_s)
    if certain_s := [date.time_s for date in dates if date.certain]:
        near_s = median(certain_s)
    elif near_s is None and dates:
        near_s = median(latest_era_s(date.time_s) for date in dates)
        if near_s - ERA_S > 1250 * WEEK_S:  # RTCM 3 dates from 2004
            notes.info(f"{name} gives its week modulo 1024: taking it to be in {iso_time(near_s)[:4]}")
    return [date.time_s if date.certain else nearest_s(date.time_s, ERA_S, near_s or 0) for date in dates]


def undated_start_s(
    start_s: float, end_s: float, repeat_s: int, others_s: Floats, name: str
) -> tuple[float, str]:
    """The first epoch, moved by the whole weeks or days that the stamps leave open; and what tells."""
    if (named_s := day_in_name_s(name)) is not None:
        named_start_s = nearest_s(start_s, repeat_s, named_s + DAY_S / 2)
        if abs(named_start_s - named_s - DAY_S / 2) <= DAY_S:  # the name may be in local time
            return named_start_s, "its name"
    if not len(others_s):
        return start_s, "this computer's clock; add the day's navigation file"

    hours_s = np.unique(others_s // 3600) * 3600
    shifts, into_s = np.divmod(hours_s - (start_s - _ORBITS_NEAR_S), repeat_s)
    covered = Counter(shifts[into_s <= end_s - start_s + 2 * _ORBITS_NEAR_S].tolist())
    most = max(covered.values(), default=0)
    starts_s = sorted(start_s + shift * repeat_s for shift, hours in covered.items() if 2 * hours > most)
    if len(starts_s) > 1:
        days = [iso_time(time_s)[:10] for time_s in starts_s]
        raise IonocastError(
            f"{name} holds no date, and the other inputs fit {' or '.join(days[:4])}; "
            f"put the date in its name, like base_{days[0]}.rtcm3"
        )
    return starts_s[0] if starts_s else start_s, "the other inputs"
