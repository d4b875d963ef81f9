"""What a tracker is taken through, and how well it must do."""

from dataclasses import dataclass
from typing import Literal

LOG_S = 660
FIRST_FIX_S = 60
"""A module repeats each ephemeris every 30 s."""
SERVED_S = 300
"""By then a cold receiver has heard a whole set of corrections."""
EVENT_S = 420
OUTAGE_S = 120
SLEEP_S = 4 * 3600  # longer than any frame holds

Event = Literal["late radio", "outage", "sleep", "clock-jump", "unhealthy", "noise", "forgery", "upload", ""]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Errors are 3-D. ``usual_m`` bounds 95 % of them while corrections come, and ``worst_m`` all."""

    name: str
    event_at: str
    """GPS time. Each scenario has a later date than the one before, for a board that is not reset."""
    advice: str
    """What is probably wrong with a device that does well until the event."""
    event: Event = ""
    protocol: Literal["ubx", "rtcm"] = "ubx"
    systems: str = "GE"
    centre_deg: tuple[float, float] = (50.0, 8.0)
    ionosphere: str = "quiet"
    stations: int = 1
    distance_km: float = 3.0
    motion: str = "drive"
    sky: str = "open"
    loss_percent: float = 0.0
    usual_m: float = 1.5
    worst_m: float = 10.0
    can_fix: bool = True
    """Whether integers are within reach of one frequency."""


_WEEK_ADVICE = "it mishandles the end of the week or of the day: compare whole times, not seconds of the week"
SCENARIOS = (
    Scenario(
        name="cold-start",
        event_at="2024-03-18T09:37",
        event="late radio",
        motion="walk",
        advice="it loses its place when a u-blox moves its time tags by 1 ms, or at a cycle slip",
    ),
    Scenario(
        name="rtcm-module",
        event_at="2024-03-19T03:37",
        protocol="rtcm",
        systems="GECJ",
        centre_deg=(31.0, 121.0),
        advice="it takes the module's clock jump of 1 ms, in all ranges at once, for motion or for slips",
    ),
    Scenario(
        name="outage",
        event_at="2024-03-20T09:37",
        event="outage",
        loss_percent=20,
        can_fix=False,
        advice="it trusts old corrections as much as new ones, or does not take them up again after a gap",
    ),
    Scenario(
        name="expiry",
        event_at="2024-03-21T09:37",
        event="sleep",
        motion="stand",
        advice="it keeps corrections, ephemerides or phases beyond their time: give it the module's time",
    ),
    Scenario(
        name="storm",
        event_at="2024-03-22T13:37",
        ionosphere="storm",
        stations=3,
        distance_km=60,
        usual_m=2.5,
        can_fix=False,
        advice="it takes the ionosphere at the base for its own, or fixes integers too far from it",
    ),
    Scenario(
        name="weeks-end-ubx",
        event_at="2024-03-24T00:00",
        centre_deg=(-33.5, -70.7),
        advice=_WEEK_ADVICE,
    ),
    Scenario(
        name="faulty-satellite",
        event_at="2024-03-25T09:37",
        event="clock-jump",
        can_fix=False,
        advice='it keeps a satellite whose clock has jumped: test the residuals, and heed "do not use"',
    ),
    Scenario(
        name="unhealthy-satellite",
        event_at="2024-03-26T09:37",
        event="unhealthy",
        advice="it misses a health flag that is raised within one issue of an ephemeris",
    ),
    Scenario(
        name="ephemeris-change",
        event_at="2024-03-27T10:00",
        event="upload",
        systems="G",
        usual_m=2.0,
        advice="it applies a correction to another ephemeris than the one named: keep the old one too",
    ),
    Scenario(
        name="noisy-lines",
        event_at="2024-03-28T09:37",
        event="noise",
        can_fix=False,
        advice="it believes a damaged message, or does not find the next one: check checksums and lengths",
    ),
    Scenario(
        name="forged-frames",
        event_at="2024-03-29T09:37",
        event="forgery",
        can_fix=False,
        advice="it takes frames that are unsigned or signed with another key: set the key before the first",
    ),
    Scenario(name="weeks-end-rtcm", event_at="2024-03-31T00:00", protocol="rtcm", advice=_WEEK_ADVICE),
    Scenario(
        name="town",
        event_at="2024-04-01T09:37",
        motion="walk",
        systems="GEC",
        sky="town",
        usual_m=15.0,
        worst_m=40.0,
        can_fix=False,
        advice="it trusts weak and reflected signals as much as strong ones",
    ),
)
