"""The kinds of day that can be simulated."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A state of the ionosphere, what the satellites broadcast about it, and where and when it shows best."""

    centre_deg: tuple[float, float]
    start: datetime
    day_tecu: float
    """The F layer's content under an overhead Sun, outside the equatorial anomaly."""
    night_tecu: float
    plasmasphere_tecu: float
    """Over the magnetic equator."""
    plasmapause_radii: float
    anomaly: float
    """What the equatorial anomaly's crests add, as a share of the density; likewise the next three."""
    waves: float
    storm: float = 0.0
    bubbles: float = 0.0
    klobuchar_counts: tuple[int, ...]
    """Alpha and beta in the units of the GPS message. Like real ones, they are not fitted to the day."""
    galileo: tuple[float, float, float]


SCENARIOS = {
    "quiet": Scenario(
        centre_deg=(50.0, 8.0),
        start=datetime(2024, 3, 20, 9),
        day_tecu=20.0,
        night_tecu=3.5,
        plasmasphere_tecu=5.0,
        plasmapause_radii=4.5,
        anomaly=0.6,
        waves=0.05,
        klobuchar_counts=(14, 1, -2, -1, 48, 1, -3, -1),
        galileo=(72.25, 0.1328125, 0.005859375),
    ),
    "storm": Scenario(
        centre_deg=(50.0, 8.0),
        start=datetime(2024, 3, 20, 9),
        day_tecu=42.0,
        night_tecu=7.0,
        plasmasphere_tecu=7.0,
        plasmapause_radii=3.0,
        anomaly=0.9,
        waves=0.06,
        storm=0.8,
        klobuchar_counts=(25, 1, -2, 0, 62, 1, -4, 1),
        galileo=(131.5, 0.2734375, 0.01171875),
    ),
    "equatorial": Scenario(
        centre_deg=(-7.0, 108.0),
        start=datetime(2024, 3, 20, 3),
        day_tecu=52.0,
        night_tecu=9.0,
        plasmasphere_tecu=9.0,
        plasmapause_radii=4.5,
        anomaly=0.9,
        waves=0.04,
        bubbles=0.3,
        klobuchar_counts=(35, 1, -3, 0, 68, 1, -4, 2),
        galileo=(168.75, -0.3203125, 0.017578125),
    ),
}
