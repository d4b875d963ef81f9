"""What the estimator assumes before it sees data. Sizes are for a quiet day; the filter scales them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layer:
    """Vertical TEC on a shell: a level, and a Matern field that drifts west with the Sun."""

    height_km: float
    modes: int
    level_tecu: float
    level_sigma_tecu: float
    level_min: float
    sigma_tecu: float
    length_km: float
    slowest_min: float
    time_exponent: float
    """A mode's lifetime falls with this power of its variance: small structure dies sooner."""
    sun_share: float


@dataclass(frozen=True)
class Residual:
    """What the layers miss along one satellite's rays, as a field over the user's position."""

    modes: int
    sigma_tecu: float
    length_km: float
    lifetime_min: float
    mapping_power: float
    smoothness: int


@dataclass(frozen=True)
class Prior:
    layers: tuple[Layer, ...] = (
        Layer(460, 50, 6.0, 10.0, 600, 6.4, 3000, 400, 0.2, 0.5),
        Layer(2500, 10, 3.0, 1.5, 1500, 1.0, 6000, 900, 0.1, 0.0),
    )
    waves: Residual = Residual(8, 0.15, 250, 8, 1.0, 1)
    drifts: Residual = Residual(3, 0.72, 700, 90, 1.5, 1)
    smoothness: int = 1
    crowding: float = 0.7
    first_scale: float = 0.5
    innovation_tecu: float = 0.03
    drift_level_power: float = 1.0
    level_floor_tecu: float = 3.0
    mask_deg: float = 4.0

    phase_tecu: float = 0.015
    """Noise of one phase increment at the zenith."""
    phase_power: float = 0.7
    code_tecu: float = 3.2
    """Noise of code at the zenith, averaged over a code interval, with room for slow multipath."""
    code_power: float = 0.8
    glonass_code_factor: float = 3.0
    code_stations: int = 10
    code_interval_s: int = 240
    bias_sigma_factor: float = 1.0
    receiver_drift_tecu_h: float = 0.15
    """Random walk of a receiver's code bias in one hour, mostly from temperature."""
    satellite_drift_tecu_h: float = 0.03

    quiet_vtec_tecu: float = 10.0
    level_power: float = 1.0
    activity_min: float = 20.0
    own_activity_min: float = 8.0
    own_activity_share: float = 0.5
    activity_power: float = 0.5
    drift_activity_power: float = 0.5
    gate_sigmas: float = 5.0
    doubt_sigmas: float = 3.0
