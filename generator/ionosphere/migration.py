"""Bringing the state that an earlier release saved into today's form."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats
from generator.geometry import LookAngles, pierce_points
from generator.ionosphere.biases import satellite_keys
from generator.ionosphere.filter import Filter
from generator.ionosphere.gaussian import GAUSSIAN_ARRAYS, Gaussian
from generator.ionosphere.model import Model, also_for_rates
from generator.ionosphere.prior import DRIFTS, F_LAYER, PLASMASPHERE, WAVES, Prior
from generator.ionosphere.roster import Roster
from generator.ionosphere.tracks import LatestRows

State = dict[str, NDArray[Any]]

_RELEASE_1_LAYER_STATES = 136
RELEASE_1_PRIOR = Prior(
    layers=(
        replace(F_LAYER, modes=50, sigma_tecu=5.0, slowest_min=400, sun_share=0.5, equator_gain=0.0),
        replace(
            PLASMASPHERE,
            height_km=2200,
            modes=16,
            sigma_tecu=2.0,
            slowest_min=900,
            sun_share=0.3,
            equator_gain=0.0,
        ),
    ),
    waves=replace(WAVES, sigma_tecu=0.15),
    drifts=replace(DRIFTS, sigma_tecu=0.72, mapping_power=1.5),
)
_TYPICAL_MAPPING = 1.7  # of a ray at 30 degrees
_FIT_ELEVATIONS_DEG = (5.0, 10.0, 15.0, 22.0, 30.0, 45.0, 70.0)
_FIT_TECU = 0.2  # how closely one model's layers are asked to repeat another's


def migrated(state: State, prior: Prior) -> State:
    if "filter_mean" not in state or "filter_link" in state:
        return state
    state = state | _star_from_dense(state) | _assumed_biases(state)
    return state if prior == RELEASE_1_PRIOR else state | _under_prior(state, prior)


def _under_prior(state: State, prior: Prior) -> State:
    """Release 1.0 described the same sky by other modes."""
    roster = Roster()
    roster.restore(state)
    kalman = Filter(roster.units(), 0, RELEASE_1_PRIOR)
    if not kalman.restore({name.removeprefix("filter_"): array for name, array in state.items()}):
        return {}
    old, new = kalman.model, Model(roster.units(), prior)
    layers, offset, unsure = _fit_layers(old, new)
    noise = also_for_rates(unsure) * np.sqrt(np.outer(new.layer_variance, new.layer_variance))
    own = also_for_rates(np.diag(_own_sizes_tecu(old) / _own_sizes_tecu(new)))
    kalman.gaussian.transform(also_for_rates(layers), noise, own, np.zeros_like(own))
    kalman.gaussian.mean[: new.layer_states : 2] += offset
    arrays = {f"filter_{name}": getattr(kalman.gaussian, name) for name in GAUSSIAN_ARRAYS}
    return arrays | {"filter_model": new.fingerprint()}


def _fit_layers(old: Model, new: Model) -> tuple[Floats, Floats, Floats]:
    """The new values as a matrix times the old ones plus an offset, and the covariance that this leaves.

    It is a least-squares fit of the slant TEC all round the stations' sky, with the new prior as a ridge.
    """
    was, now = (_sky_design(model) / _FIT_TECU for model in (old, new))
    unsure = np.asarray(np.linalg.inv(now[:, 1:].T @ now[:, 1:] + np.eye(now.shape[1] - 1)), float)
    gain = unsure @ now[:, 1:].T
    return gain @ was[:, 1:], gain @ (was[:, 0] - now[:, 0]), unsure


def _sky_design(model: Model) -> Floats:
    azimuth_deg, elevation_deg = np.meshgrid(np.arange(0.0, 360, 20), _FIT_ELEVATIONS_DEG)
    look = LookAngles(azimuth_deg.reshape(-1, 1), elevation_deg.reshape(-1, 1))
    heights_km = [layer.height_km for layer in model.prior.layers]
    design = model.layer_design(pierce_points(model.places, look, heights_km))
    return design.reshape(-1, design.shape[-1])


def _own_sizes_tecu(model: Model) -> Floats:
    sizes_tecu = [part.sigma_tecu * _TYPICAL_MAPPING**part.mapping_power for part in model.residuals]
    return np.repeat(sizes_tecu, [modes.count for modes in model.own_modes])


def _star_from_dense(state: State) -> State:
    """Release 1.0 had one covariance: of the layers, each satellite's block, and then the biases."""
    mean, sats = state["filter_mean"], state["filter_sats"]
    own = np.arange(_RELEASE_1_LAYER_STATES, len(mean) - len(state["filter_bias_keys"]))
    star = Gaussian.from_dense(
        mean, state["filter_covariance"], own.reshape(len(sats), -1 if len(sats) else 0)
    )
    return {f"filter_{name}": getattr(star, name) for name in GAUSSIAN_ARRAYS}


def _assumed_biases(state: State) -> State:
    """Its satellites' biases were counted from what their latest rows stated, its receivers' from 0."""
    rows = LatestRows(state["track_now"])
    sat = state["track_cells"] // len(state["stations"])
    keys, order = satellite_keys(sat, rows["code_pair"].astype(np.int64)), np.argsort(rows["time_s"])
    stated_tecu = dict(zip(keys[order].tolist(), rows["bias_tecu"][order].tolist(), strict=True))
    assumed_tecu = np.array([stated_tecu.get(key, 0.0) for key in state["filter_bias_keys"].tolist()])
    return {
        "filter_bias_assumed_tecu": assumed_tecu,
        "filter_bias_stated_tecu": assumed_tecu,
        "filter_bias_lost_updates": np.zeros(len(assumed_tecu), np.int64),
    }
