"""Nominal constellations, and the ephemerides that they would broadcast."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from formats.arrays import Floats, Ints
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, KEPLER, STATE_VECTOR, Records
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, satellite_of
from formats.gnss.time import DAY_S, WEEK_S

GLONASS_CHANNELS = (1, -4, 5, 6, 1, -4, 5, 6, -2, -7, 0, -1, -2, -7, 0, -1, 4, -3, 3, 2, 4, -3, 3, 2)
_MARGIN_S = 7200
_BEIDOU_FIRST_WEEK = 1356
_SYNCHRONOUS_KM = 42_164.2
_GLONASS_RADIUS_M = 25_508e3


@dataclass(frozen=True)
class _Slots:
    """Satellites of one kind of orbit. ``node_deg`` is the longitude of the node when the run starts."""

    system: int
    prn: Ints
    axis_km: float
    eccentricity: float
    inclination_deg: float
    node_deg: Floats
    latitude_argument_deg: Floats


def _walker(system: int, first_prn: int, count: int, planes: int, axis_km: float, tilt_deg: float) -> _Slots:
    plane, slot = np.divmod(np.arange(count), count // planes)
    along_deg = 360 * (slot * planes + plane) / count + 17 * system
    node_deg = 360 * plane / planes + 25 * system
    eccentricity = 0.008 if system == GPS else 0.0005
    return _Slots(system, first_prn + np.arange(count), axis_km, eccentricity, tilt_deg, node_deg, along_deg)


def _synchronous(
    system: int, first_prn: int, eccentricity: float, tilt_deg: float, *lon_deg: float
) -> _Slots:
    along_deg = 360 * np.arange(len(lon_deg)) / len(lon_deg)
    prn = first_prn + np.arange(len(lon_deg))
    return _Slots(system, prn, _SYNCHRONOUS_KM, eccentricity, tilt_deg, lon_deg - along_deg, along_deg)


_KEPLERIAN = (
    _walker(GPS, 1, 30, 6, 26_559.7, 55),
    _walker(GALILEO, 1, 24, 3, 29_599.8, 56),
    _synchronous(BEIDOU, 1, 0.0004, 1.5, 140, 80, 110.5, 160, 58.75),
    _synchronous(BEIDOU, 6, 0.003, 55, 118, 118, 118),
    _walker(BEIDOU, 19, 24, 3, 27_906.1, 55),
    _synchronous(QZSS, 2, 0.075, 41, 139, 139, 139),
)


def _earth_rad_s(system: int) -> float:
    return 7.292115e-5 if system in (GLONASS, BEIDOU) else 7.2921151467e-5


def _times_s(start_s: float, end_s: float, every_s: int, offset_s: float) -> Floats:
    return np.arange((start_s - _MARGIN_S) // every_s * every_s + offset_s, end_s + _MARGIN_S, every_s)


def _wrapped_rad(angle_rad: Floats) -> Floats:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi


def kepler_records(start_s: float, end_s: float, rng: np.random.Generator) -> Records:
    """Without clocks and group delays. All records of a satellite describe the very same orbit."""
    return np.concatenate([_kepler_records(slots, start_s, end_s, rng).ravel() for slots in _KEPLERIAN])


def _kepler_records(slots: _Slots, start_s: float, end_s: float, rng: np.random.Generator) -> Records:
    system, shape = slots.system, (len(slots.prn), 1)
    behind_s = BEIDOU_BEHIND_GPS_S if system == BEIDOU else 0
    toe_s = _times_s(start_s, end_s, 7200 if system == GPS else 3600, behind_s)
    week, week_s = np.divmod(toe_s - behind_s, WEEK_S)
    since_s = toe_s - start_s
    sqrt_a = np.sqrt(1000 * slots.axis_km)
    motion_rad_s = np.sqrt(3.986005e14 if system in (GPS, QZSS) else 3.986004418e14) / sqrt_a**3
    precession_rad_s = 0.0 if slots.axis_km == _SYNCHRONOUS_KM else -7e-9

    perigee_rad = np.full(shape, -np.pi / 2) if system == QZSS else rng.uniform(-np.pi, np.pi, shape)
    along_rad = np.radians(slots.latitude_argument_deg[:, None] + rng.uniform(-2, 2, shape))
    mean_rad = along_rad - perigee_rad + motion_rad_s * since_s
    node_rad = np.radians(slots.node_deg)[:, None] + (precession_rad_s - _earth_rad_s(system)) * since_s
    angles_rad = np.stack(np.broadcast_arrays(node_rad, np.radians(slots.inclination_deg), perigee_rad), -1)
    if (
        system == BEIDOU and slots.prn[0] == 1
    ):  # the geostationary ones are given in a frame tilted by 5 degrees
        tilted = Rotation.from_euler("X", -5, degrees=True) * Rotation.from_euler(
            "ZXZ", angles_rad.reshape(-1, 3)
        )
        angles_rad = tilted.as_euler("ZXZ").reshape(angles_rad.shape)

    records = np.zeros(mean_rad.shape, KEPLER)
    issue = toe_s // 3600 % 240 + 1
    for name, value in {
        "sat": satellite_of(system, slots.prn[:, None]),
        "toc_s": toe_s,
        "iode": 1 if system == BEIDOU else issue,  # BeiDou sends the age of its data there
        "m0_rad": _wrapped_rad(mean_rad),
        "eccentricity": slots.eccentricity * rng.uniform(0.9, 1.1, shape),
        "sqrt_a": sqrt_a,
        "toe_week_s": week_s,
        "omega0_rad": _wrapped_rad(angles_rad[..., 0] + _earth_rad_s(system) * week_s),
        "i0_rad": angles_rad[..., 1],
        "omega_rad": angles_rad[..., 2],
        "omega_dot_rad_s": precession_rad_s,
        "source": {GPS: 1, GALILEO: 517, BEIDOU: 0, QZSS: 2}[system],  # Galileo's is I/NAV
        "week": week - (_BEIDOU_FIRST_WEEK if system == BEIDOU else 0),
        "accuracy_m": 3.12 if system == GALILEO else 2.0,
        "tgd2_s": issue,
        "sent_week_s": week_s + {GPS: -7200, GALILEO: 660, BEIDOU: 0, QZSS: -3600}[system],
        "fit_interval": 4 if system == GPS else 0,
    }.items():
        records[name] = value
    return records


def glonass_records(start_s: float, end_s: float) -> Records:
    """Without clocks. The states lie on one integrated orbit, so that each record continues the last."""
    leap_s = float(leap_seconds(start_s))
    toc_s = _times_s(start_s, end_s, 1800, 900 + leap_s)
    slots = _walker(GLONASS, 1, 24, 3, _GLONASS_RADIUS_M / 1000, 64.8)
    angles_deg = np.broadcast_arrays(slots.node_deg, slots.inclination_deg, slots.latitude_argument_deg)
    orbit = Rotation.from_euler("ZXZ", np.stack(angles_deg, -1), degrees=True)
    speed_m_s = np.sqrt(3.986004418e14 / _GLONASS_RADIUS_M)
    first = np.stack([orbit.apply([_GLONASS_RADIUS_M, 0, 0]).T, orbit.apply([0, speed_m_s, 0]).T])
    since_s = toc_s - toc_s[0]
    solution = solve_ivp(_inertial_rate, (0, since_s[-1]), first.ravel(), "DOP853", since_s, rtol=1e-12)
    (x, y, z), (vx, vy, vz) = solution.y.reshape(2, 3, len(slots.prn), -1) / 1000
    spin = np.exp(-1j * _earth_rad_s(GLONASS) * since_s)
    level_km = (x + 1j * y) * spin
    level_km_s = (vx + 1j * vy) * spin - 1j * _earth_rad_s(GLONASS) * level_km

    records = np.zeros(z.shape, STATE_VECTOR)
    records["sat"], records["toc_s"] = satellite_of(GLONASS, slots.prn[:, None]), toc_s
    records["sent_s"] = (toc_s - leap_s - 900) % (7 * DAY_S)
    records["channel"] = np.array(GLONASS_CHANNELS)[:, None]
    records["x_km"], records["y_km"], records["z_km"] = level_km.real, level_km.imag, z
    records["vx_km_s"], records["vy_km_s"], records["vz_km_s"] = level_km_s.real, level_km_s.imag, vz
    return records.ravel()


def _inertial_rate(_: float, state: Floats) -> Floats:
    """Gravity of an Earth that is flattened and no more, as the GLONASS interface document has it."""
    position_m, velocity_m_s = state.reshape(2, 3, -1)
    square_m2 = np.sum(position_m**2, axis=0)
    oblate = 1.5 * 1.08262575e-3 * 6_378_136.0**2 / square_m2
    factor = 1 + oblate * (np.array([[1], [1], [3]]) - 5 * position_m[2] ** 2 / square_m2)
    return np.concatenate([velocity_m_s, -3.986004418e14 / square_m2**1.5 * factor * position_m]).ravel()
