"""What the estimator assumes before it sees data. Sizes are for a quiet day; the filter scales them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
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
    """How much of the Sun's westward motion the field follows."""
    equator_gain: float
    """The layer is denser at the geomagnetic equator than at the pole by the exponential of this."""


@dataclass(frozen=True, kw_only=True)
class Residual:
    """What the layers miss along one satellite's rays, as a field over the user's position."""

    modes: int
    sigma_tecu: float
    length_km: float
    lifetime_min: float
    mapping_power: float


F_LAYER = Layer(
    height_km=420,
    modes=44,
    level_tecu=6.0,
    level_sigma_tecu=10.0,
    level_min=600,
    sigma_tecu=3.0,
    length_km=2400,
    slowest_min=300,
    time_exponent=0.2,
    sun_share=0.4,
    equator_gain=0.8,
)
PLASMASPHERE = Layer(
    height_km=4500,
    modes=22,
    level_tecu=3.0,
    level_sigma_tecu=1.5,
    level_min=1500,
    sigma_tecu=2.0,
    length_km=4000,
    slowest_min=500,
    time_exponent=0.1,
    sun_share=0.1,
    equator_gain=1.2,
)
WAVES = Residual(modes=8, sigma_tecu=0.22, length_km=250, lifetime_min=8, mapping_power=1.0)
DRIFTS = Residual(modes=3, sigma_tecu=0.5, length_km=700, lifetime_min=90, mapping_power=1.0)


@dataclass(frozen=True, kw_only=True)
class Prior:
    layers: tuple[Layer, ...] = (F_LAYER, PLASMASPHERE)
    waves: Residual = WAVES
    drifts: Residual = DRIFTS
    least_upper_share: float = 0.1
    """Of the vertical TEC, in the highest layer, at middle latitudes. The plasmasphere has this by day."""
    crowding: float = 0.7
    """How much more densely a layer is sampled over the network than at the horizon; 0.5 is evenly."""
    mask_deg: float = 4.0
    """Below the users' mask, so that a satellite is known by the time they need it."""

    phase_tecu: float = 0.015
    """Noise of a phase increment at the zenith; divided by the elevation's sine to ``phase_power``."""
    phase_power: float = 0.7
    code_tecu: float = 3.2
    """The same for code, averaged over a code interval, with room for slow multipath."""
    code_power: float = 0.8
    glonass_code_factor: float = 3.0
    code_stations: int = 10
    code_interval_s: int = 240
    receiver_drift_tecu_h: float = 0.15
    """Random walk of a receiver's code bias in one hour, mostly from temperature."""
    satellite_drift_tecu_h: float = 0.03
    doubt_sigmas: float = 3.0
    """A broadcast group delay that is this far off is no longer trusted."""

    first_scale: float = 0.5
    """Of all the sizes above, until there is data."""
    quiet_vtec_tecu: float = 10.0
    level_floor_tecu: float = 3.0
    """Sizes grow in proportion to vertical TEC plus this."""
    innovation_tecu: float = 0.03
    """The vertical surprise in one minute of a quiet day. Sizes grow with the surprises that are met."""
    activity_min: float = 20.0
    own_activity_min: float = 8.0
    """How long the sky's surprises are remembered, and one satellite's."""
