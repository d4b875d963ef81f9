"""The figures at one station. A figure that cannot be had is None, and the reason stands beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

MODEL_TITLES = {
    "none": "no correction",
    "klobuchar": "Klobuchar",
    "ntcm_g": "NTCM-G",
    "nequick_g": "NeQuick-G",
    "ionex": "IONEX map",
    "ionocast": "ionocast, ionosphere",
    "second_frequency": "second frequency",
    "module": "the module's own",
    "dgps": "DGPS",
    "dgps_best": "DGPS, best base",
    "ionocast_ranges": "ionocast + ranges",
    "rtk": "slow RTK",
    "rtk_best": "slow RTK, best base",
    "ionocast_carrier": "ionocast + carrier",
}
OURS = ("ionocast", "ionocast_ranges", "ionocast_carrier")
"""Each adds to the one before."""
RANGED = ("dgps", "dgps_best", "ionocast_ranges", "rtk", "rtk_best", "ionocast_carrier")
"""The models that correct whole ranges. They have no dSTEC, and their fixes are in the stations' frame."""
NEAREST = {"dgps_best": "dgps", "rtk_best": "rtk"}
"""The rows from the best base, and their like from the nearest one."""


@dataclass(frozen=True, kw_only=True)
class ModelScore:
    """One model's errors. ``position`` is in three dimensions, and ``95`` is the 95th percentile."""

    dstec_rms_tecu: float | None = None
    position_rms_m: float | None = None
    position_95_m: float | None = None
    horizontal_rms_m: float | None = None
    horizontal_95_m: float | None = None
    vertical_rms_m: float | None = None
    vertical_95_m: float | None = None
    true_rms_tecu: float | None = None
    """Against the simulator's true slant TEC."""
    dstec_for_phase_rms_tecu: float | None = None
    """Of the delay for phase, which only ionocast has."""
    sigma_rms_m: float | None = None
    """Of the 3-D sigma that ``locate``'s solver states."""
    within_three_sigma: float | None = None
    carrier_fixed: float | None = None
    """The share of the fixes that have fixed integers."""
    first_fixed_s: float | None = None
    """From the receiver's first epoch, or from the stream's start if that is later."""
    wrong_fixes: int | None = None
    """Those with fixed integers that are over 0.3 m from the truth."""
    position_less_offset_rms_m: float | None = None
    """With ``StationScore.base_offset_en_m`` taken out, which no model of the ionosphere removes."""


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Every model on the same rays: those of GPS, or those of all systems."""

    systems: str
    rays: int
    availability: float
    refusals: dict[str, int]
    """Rays by the receiver's reason."""
    dstec_rays: int
    position_epochs: int
    models: dict[str, ModelScore]
    """By the keys of ``position_rms_m`` in the JSON."""
    missing: dict[str, str]
    """Why a model, ``dstec`` or ``position`` has no figures."""
    dstec_over_klobuchar: float | None
    position_over_klobuchar: float | None
    dstec_over_sigma: float | None
    """The dSTEC RMS over the RMS of the receiver's sigma."""
    true_within_sigma_bound: float | None
    """The share of the simulator's true errors within 3.29 sigma."""
    sigma_over_true_error: float | None
    availability_until_end: float | None = None
    """Of the rays up to the stream's last frame, where the station's data go on beyond it."""
    with_ranges: float | None = None
    """The share of the ``ionocast_ranges`` fixes that had range corrections; the rest fell back."""
    dgps_rate_bit_s: float | None = None
    """What DGPS takes as RTCM 2.3, with one message every 30 s."""
    rtk_rate_bit_s: float | None = None
    """What slow RTK takes as RTCM 3, likewise."""


@dataclass(frozen=True, kw_only=True)
class StationScore:
    """One stream, scored at one station."""

    station: str
    rate_bit_s: float
    nearest_station_km: float | None
    """To the nearest station that the generator used; None for a stream that was given."""
    truth: str
    """``given``, ``track``, ``dual-frequency mean``, or ``own mean``, which shows the scatter alone."""
    true_position_ecef_m: tuple[float, ...] | None
    gps: Figures | None
    all_systems: Figures
    scored_s: tuple[float, float] | None = None
    """The GPS times of the first and the last ray that was scored."""
    stream_end_s: float | None = None
    """The stamp of the stream's last frame."""
    ranges_truth: str | None = None
    """The truth of ``dgps`` and ``ionocast_ranges``: ``given`` or ``own mean`` as in ``truth``, or the
    antenna by the station's ``header``, ``sinex`` or ``table``. None if nothing can serve."""
    ranges_true_position_ecef_m: tuple[float, ...] | None = None
    ranges_mean_error_enu_m: tuple[float, ...] | None = None
    """Of ``ionocast_ranges``. If it is most of the error, doubt the truth."""
    dgps_station: str | None = None
    dgps_station_km: float | None = None
    dgps_best_station: str | None = None
    """Of the nearest few, the base that gives DGPS its least error. Slow RTK is tried from it too."""
    dgps_best_station_km: float | None = None
    base_offset_en_m: tuple[float, ...] | None = None
    """The nearest base's mean dual-frequency fix less its coordinates, if a given truth is in their datum."""

    @property
    def headline(self) -> Figures:
        """GPS alone, unless the station has none."""
        return self.gps or self.all_systems


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The same receiver over a part of the span, with another link or other stations."""

    span_s: tuple[float, float]
    rate_bit_s: float
    position_rms_m: float | None
    """With all the corrections that this stream has; None if it does not serve the receiver."""
    dstec_rms_tecu: float | None = None
    link: str | None = None
    without: str | None = None
    alone: str | None = None


def mean_over(
    stations: Sequence[StationScore], figure: str, model: str | None = None, *, all_systems: bool = False
) -> float | None:
    groups = [score.all_systems if all_systems else score.headline for score in stations]
    holders = [group.models.get(model) if model else group for group in groups]
    values = [getattr(holder, figure) if holder else None for holder in holders]
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
