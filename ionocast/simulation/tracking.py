"""What a cheap module with a patch antenna makes of one satellite's signal.

The sizes are those of five u-blox M8T and F9P logs on open marks in Paris, and in a town those of a Quectel
module carried through Shanghai. benchmarks/simulator.py sets the errors that follow beside the real ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from formats.arrays import Bools, Floats
from generator.geometry import LookAngles

SKIES = ("open", "town")

_AT_DB_HZ = (22, 27, 32, 37, 42, 47)
_MULTIPATH_M = (12.0, 8.0, 3.2, 1.6, 1.0, 0.8)  # of code less carrier
_CODE_NOISE_M = (2.5, 2.3, 1.3, 0.1, 0.05, 0.05)
_PHASE_MULTIPATH_M = (0.02, 0.015, 0.01, 0.006, 0.004, 0.003)
_DOPPLER_NOISE_M_S = (0.09, 0.06, 0.055, 0.04, 0.03, 0.028)
_SLIPS_PER_S = (0.1, 0.03, 0.003, 0.0005, 0.0002, 0.0002)
_PHASE_NOISE_M = 0.001
_WEAKEST_CODE_DB_HZ, _WEAKEST_PHASE_DB_HZ = 20, 26
_MULTIPATH_HOLDS_S, _SLOW_MULTIPATH_HOLDS_S, _SLOW_SHARE = 15.0, 150.0, 0.35
_MOVING_HOLDS_S = 5.0  # the code loop's own memory: the reflections change faster
_HALF_CYCLE_S = (3.0, 15.0)  # until the data's preamble shows the polarity
_UNFLAGGED_SHARE = 0.02  # assumed: a log does not show them
_BLOCKED_DB, _BLOCKED_SLIPS_PER_S, _TOWN_SLIPS_PER_S = 11.0, 0.3, 0.02
_BUILDING_M, _STREET_HALF_WIDTH_M, _FRONT_M = 11.0, 10.0, 30.0


class Street(NamedTuple):
    """At each epoch; the roofs are to the left and to the right."""

    heading_deg: Floats
    roofs_m: Floats


class Errors(NamedTuple):
    """NaN for what the module does not give."""

    code_m: Floats
    phase_m: Floats
    cycles: Floats
    """The ambiguity: whole cycles, or half ones while ``half_cycle`` holds."""
    rate_m_s: Floats
    strength_db_hz: Floats
    lock_lost: Bools
    half_cycle: Bools


def wander(at: Floats, rng: np.random.Generator) -> Floats:
    """A Gauss-Markov process of unit variance, at ascending places in units of its correlation length."""
    step = float(np.clip(np.median(np.diff(at, prepend=at[0] - 1)), 0.005, 0.2))
    kept, count = np.exp(-step), int((at[-1] - at[0]) / step) + 2
    white = rng.standard_normal(count)
    white[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(np.interp((at - at[0]) / step, np.arange(count), lfilter([1], [1, -kept], white)))


def street(gone_m: Floats, velocity_en_m_s: Floats, rng: np.random.Generator) -> Street:
    """It runs the way that the rover last moved, between houses of changing height."""
    moving = np.hypot(*velocity_en_m_s.T) > 0.1
    last = np.maximum.accumulate(np.where(moving, np.arange(len(moving)), moving.argmax()))
    heading_deg = np.degrees(np.arctan2(*velocity_en_m_s[last].T)) if moving.any() else rng.uniform(0, 180)
    roofs_m = _BUILDING_M * np.exp(0.5 * np.array([wander(gone_m / _FRONT_M, rng) for _ in "lr"]).T)
    return Street(np.broadcast_to(heading_deg, moving.shape), roofs_m)


def track(
    time_s: Floats,
    look: LookAngles,
    moved_s: Floats,
    among: Street | None,
    rng: np.random.Generator,
    *,
    has_pilot: bool,
) -> Errors:
    """``moved_s`` is how long the rover has been in motion. A pilot signal has no half-cycle ambiguity."""
    count, elevation_deg = len(time_s), look.elevation_deg
    changes = time_s / _MULTIPATH_HOLDS_S + moved_s / _MOVING_HOLDS_S
    slow_changes = time_s / _SLOW_MULTIPATH_HOLDS_S + moved_s / _MULTIPATH_HOLDS_S
    blocked, detour_m = _shadow(look, among)
    fading_db = np.maximum(0.7 + 6.5 * np.exp(-elevation_deg / 15), 4 * blocked)
    strength = 46 - 19.5 * np.exp(-elevation_deg / 18) + rng.normal(0, 0.7) - _BLOCKED_DB * blocked
    strength = np.minimum(strength + fading_db * wander(changes / 2, rng), 51)

    def sized(table: tuple[float, ...]) -> Floats:
        return np.asarray(np.interp(strength, _AT_DB_HZ, table))

    white = rng.standard_normal((3, count))
    echo = np.sqrt(1 - _SLOW_SHARE**2) * wander(changes, rng) + _SLOW_SHARE * wander(slow_changes, rng)
    code_m = sized(_MULTIPATH_M) * echo + sized(_CODE_NOISE_M) * white[0] + detour_m
    phase_m = sized(_PHASE_MULTIPATH_M) * wander(slow_changes, rng) + _PHASE_NOISE_M * white[1] + detour_m

    has_phase, elapsed_s = strength >= _WEAKEST_PHASE_DB_HZ, np.diff(time_s, prepend=time_s[0])
    slips_per_s = (
        sized(_SLIPS_PER_S) + _BLOCKED_SLIPS_PER_S * blocked + _TOWN_SLIPS_PER_S * (among is not None)
    )
    chance, told, polarity, wait = rng.random((4, count))
    slipped = chance < slips_per_s * elapsed_s
    lost = ~np.r_[True, has_phase[:-1]] | (elapsed_s > 60) | np.diff(blocked, prepend=blocked[0])
    lost |= slipped & (told > _UNFLAGGED_SHARE)
    cycles = np.cumsum((lost | slipped) * rng.choice([-3, -2, -1, 1, 2, 3], count)) + rng.integers(-999, 999)
    locked = np.maximum.accumulate(np.where(lost, np.arange(count), 0))
    half = lost[locked] & (time_s - time_s[locked] < np.interp(wait[locked], (0, 1), _HALF_CYCLE_S))
    half &= has_phase & (not has_pilot)
    return Errors(
        code_m=np.where(strength >= _WEAKEST_CODE_DB_HZ, code_m, np.nan),
        phase_m=np.where(has_phase, phase_m, np.nan),
        cycles=cycles + 0.5 * (half & (polarity[locked] < 0.5)),
        rate_m_s=sized(_DOPPLER_NOISE_M_S) * white[2] * (1 + 2 * blocked),
        strength_db_hz=np.rint(strength),
        lock_lost=lost & has_phase,
        half_cycle=half,
    )


def _shadow(look: LookAngles, among: Street | None) -> tuple[Bools, Floats]:
    """Where a house hides the satellite, and how much longer the way by the opposite wall is."""
    if among is None:
        return np.zeros(len(look.elevation_deg), bool), np.zeros(len(look.elevation_deg))
    across = np.sin(np.radians(look.azimuth_deg - among.heading_deg))
    roof_m, elevation_rad = np.where(across < 0, *among.roofs_m.T), np.radians(look.elevation_deg)
    blocked = np.tan(elevation_rad) * _STREET_HALF_WIDTH_M < roof_m * np.abs(across)
    return blocked, blocked * 2 * _STREET_HALF_WIDTH_M * np.cos(elevation_rad) * np.abs(across)
