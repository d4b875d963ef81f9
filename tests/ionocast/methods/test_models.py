"""The published models from station observations, at a station that the generator never saw."""

import numpy as np
import pytest

import ionocast
from formats.message import decode, scan
from formats.message.frames import Regional
from generator.bases import basis_kind
from generator.engine import replay_many
from generator.geometry import to_geodetic
from generator.settings import Settings
from ionocast.inputs import gather

MOST_OF_KLOBUCHAR = {"cap": 0.5, "trapezium": 0.6, "kriging": 0.6}


@pytest.fixture(scope="module")
def held_out(data):
    """ZEGV's rays, and each model's stream. With no satellite terms, the model itself is what is scored."""
    inputs = gather(data / "nl-2021-001")
    network = {series.station: series for series in inputs.slant_tec()}
    own = network.pop("ZEGV")
    settings = [Settings(model=model, satellite_terms=False, ranges=False) for model in MOST_OF_KLOBUCHAR]
    streams = replay_many(settings, inputs.orbits, list(network.values()))
    return own, dict(zip(MOST_OF_KLOBUCHAR, streams, strict=True))


@pytest.mark.parametrize("model", MOST_OF_KLOBUCHAR)
def test_each_model_beats_klobuchar_at_zegv(data, held_out, model):
    result = ionocast.evaluate(data / "nl-2021-001", hold_out="ZEGV", stream=held_out[1][model])
    assert result.mean("dstec_over_klobuchar") <= MOST_OF_KLOBUCHAR[model]
    assert result.mean("availability") >= 0.99
    assert result.rate_bit_s <= 30


@pytest.mark.parametrize("model", MOST_OF_KLOBUCHAR)
def test_the_receiver_evaluates_that_very_basis_in_fixed_point(held_out, model):
    own, stream = held_out[0], held_out[1][model]
    bodies = [decode(found.content).body for found in scan(stream)[::50]]
    assert {body.basis for body in bodies if isinstance(body, Regional)} == {basis_kind(model)}
    own = own.rows((own.elevation_deg > 10) & (own.time_s > own.time_s[0] + 3600) & (own.time_s % 3570 == 0))
    rays = own.time_s, own.sat, *to_geodetic(own.position_ecef_m), own.azimuth_deg, own.elevation_deg
    fixed, floating = (ionocast.delay(stream, *rays, engine=engine) for engine in ("c", "float"))
    assert len(own.sat) > 200
    assert np.abs(fixed.stec_tecu - floating.stec_tecu).max() < 0.05
