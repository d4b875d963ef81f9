"""The positions that ``locate`` finds."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from formats.arrays import Bools, Floats, Ints
from formats.files.unpacking import PathLike
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.geometry import Geodetic, to_geodetic
from ionocast.notebook import Columns, Tabular, datetimes, time_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Source(IntEnum):
    """The correction of a signal, worst first, as the engine numbers them. Users see lower case."""

    NO_FIX = 0
    NONE = 1
    KLOBUCHAR = 2
    IONOSPHERE = 3
    RANGES = 4


class Carrier(IntEnum):
    """What a fix has of carrier corrections."""

    NONE = 0
    FLOAT = 1
    FIXED = 2


_STATUS_NAMES = np.array([source.name.lower() for source in Source])
_CARRIER_NAMES = np.array(["", "float", "fixed"])


@dataclass(frozen=True, kw_only=True, eq=False)
class Track(Tabular):
    """A row for each epoch of the receiver. Values are NaN where there is no fix.

    Positions are the antenna's. With the status ``ranges`` they are in the frame of the reference stations'
    coordinates, and otherwise in that of the broadcast orbits.
    """

    time_s: Floats
    """The receiver's time tags, in GPS seconds."""
    position_ecef_m: Floats
    covariance_enu_m2: Floats
    """(epochs, 3, 3), by east, north and up."""
    velocity_enu_m_s: Floats
    """From the Doppler shifts, if the receiver gives them."""
    dilution_enu: Floats
    """The dilution of precision along each axis."""
    status_code: Ints
    used: Bools
    """(epochs, satellite numbers): which satellites are in each fix."""
    corrected: Ints
    """How many of them have the correction that ``status`` names. The rest have a lesser one."""
    carrier_code: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        if not len(self.carrier_code):
            object.__setattr__(self, "carrier_code", np.zeros(len(self), np.int64))

    @classmethod
    def unfixed(cls, time_s: ArrayLike = ()) -> Self:
        time_s = np.asarray(time_s, float)
        epochs = len(time_s)
        return cls(
            time_s=time_s,
            position_ecef_m=np.full((epochs, 3), np.nan),
            covariance_enu_m2=np.full((epochs, 3, 3), np.nan),
            velocity_enu_m_s=np.full((epochs, 3), np.nan),
            dilution_enu=np.full((epochs, 3), np.nan),
            status_code=np.full(epochs, Source.NO_FIX),
            used=np.zeros((epochs, SATELLITE_SLOTS), bool),
            corrected=np.zeros(epochs, np.int64),
        )

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def time(self) -> NDArray[np.datetime64]:
        """In GPS time."""
        return datetimes(self.time_s)

    @property
    def status(self) -> NDArray[np.str_]:
        """The best correction: ``ranges``, ``ionosphere``, ``klobuchar`` or ``none``; or ``no_fix``."""
        return np.asarray(_STATUS_NAMES[self.status_code])

    @property
    def carrier(self) -> NDArray[np.str_]:
        """With carrier corrections: ``fixed`` if the whole cycles are known, and else ``float``. Or empty."""
        return np.asarray(_CARRIER_NAMES[self.carrier_code])

    @property
    def fixed(self) -> Bools:
        """Whether each epoch has a position at all."""
        return np.asarray(self.status_code != Source.NO_FIX)

    @property
    def satellites(self) -> Ints:
        return np.asarray(self.used.sum(axis=1))

    @property
    def sigma_enu_m(self) -> Floats:
        return np.asarray(np.sqrt(np.diagonal(self.covariance_enu_m2, axis1=1, axis2=2)))

    @property
    def sigma_m(self) -> Floats:
        """In three dimensions: the RMS distance from the truth that is to be expected."""
        return np.asarray(np.linalg.norm(self.sigma_enu_m, axis=1))

    @property
    def lat_deg(self) -> Floats:
        return self._place.lat_deg

    @property
    def lon_deg(self) -> Floats:
        return self._place.lon_deg

    @property
    def height_m(self) -> Floats:
        """Above the ellipsoid."""
        return self._place.height_m

    def columns(self) -> Columns:
        """Those of the CSV, and ``time_utc``."""
        axes = ("east", "north", "up")
        return {
            **time_columns(self.time_s),
            **dict(zip(("x_m", "y_m", "z_m"), self.position_ecef_m.T, strict=True)),
            **self._place._asdict(),
            **{name: getattr(self, name) for name in ("sigma_m", "satellites", "status", "corrected")},
            **{f"sigma_{axis}_m": each for axis, each in zip(axes, self.sigma_enu_m.T, strict=True)},
            **{f"{axis}_m_s": each for axis, each in zip(axes, self.velocity_enu_m_s.T, strict=True)},
            "carrier": self.carrier,
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """From above and against time; also saved, if ``path`` ends in .png, .svg or .pdf."""
        from ionocast.pages.tracks import side_by_side, track_plots

        return side_by_side(track_plots(self.time_s, self.position_ecef_m, self.sigma_m), path)

    def rows(self, which: Bools | Ints | slice) -> Self:
        return replace(self, **{column.name: getattr(self, column.name)[which] for column in fields(self)})

    def joined(self, *later: Self) -> Self:
        names, parts = [column.name for column in fields(self)], (self, *later)
        return replace(self, **{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def __str__(self) -> str:
        """How many epochs have each status, and the usual sigma."""
        return str(Tally().add(self))

    @cached_property
    def _place(self) -> Geodetic:
        return to_geodetic(self.position_ecef_m)


class Tally:
    """A summary of a track, which may come in pieces."""

    def __init__(self) -> None:
        self.epochs = 0
        self.first_s: float | None = None
        self.last_s: float | None = None
        self.statuses, self._carriers = np.zeros(len(Source), np.int64), np.zeros(len(Carrier), np.int64)
        self._sigmas_cm = Counter[float]()

    def add(self, track: Track) -> Self:
        if len(track):
            self.first_s, self.last_s = self.first_s or float(track.time_s[0]), float(track.time_s[-1])
        self.epochs += len(track)
        self.statuses += np.bincount(track.status_code, minlength=len(Source))
        self._carriers += np.bincount(track.carrier_code, minlength=len(Carrier))
        self._sigmas_cm.update(np.rint(100 * track.sigma_m[np.isfinite(track.sigma_m)]).tolist())
        return self

    def __str__(self) -> str:
        counts = (f"{self.statuses[at]:,} {_STATUS_NAMES[at]}" for at in np.flatnonzero(self.statuses)[::-1])
        text = f"{self.epochs:,} epochs: {', '.join(counts)}"
        _, loose, whole = self._carriers
        if loose or whole:
            text += f"; carrier {whole:,} fixed, {loose:,} float"
        if self._sigmas_cm:
            sigmas_cm, epochs = np.array(sorted(self._sigmas_cm.items())).T
            text += f"; median sigma {sigmas_cm[np.cumsum(epochs) >= epochs.sum() / 2][0] / 100:.2f} m"
        return text
