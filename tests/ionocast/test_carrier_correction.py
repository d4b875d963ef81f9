"""Carrier corrections and bursts as users see them: in Python, in `decode` and in `receive`."""

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from tests.messages import SPEC, spec_frames

STREAM = b"".join(spec_frames("Carrier and bursts"))
NOON_S = 1_432_814_400
RAY = "2025-06-01T12:01:15", ["G05", "E11"], 53, 7.5, 100, 120, 30


@pytest.mark.parametrize("engine", ["c", "float"])
def test_the_worked_example(engine):
    answer = ionocast.carrier_correction(STREAM, *RAY, engine=engine)
    assert answer.status.tolist() == ["ok", "no_satellite"] and answer.ok.tolist() == [True, False]
    for value in (answer.phase_cycles, answer.troposphere_m, answer.sigma_m):
        assert np.isnan(value[1])
    assert f"{answer.phase_cycles[0]:.2f} cycles, with a sigma of {1000 * answer.sigma_m[0]:.1f} mm" in SPEC
    assert f"{answer.troposphere_m[0]:.3f} m" in SPEC
    assert (answer.anchor_lat_deg[0], answer.anchor_lon_deg[0]) == pytest.approx((52.9, 7.4), abs=0.003)
    assert (answer.ephemeris.tolist(), answer.epoch_s[0]) == (
        [83 & answer.ephemeris_mask[0], -1],
        NOON_S + 60,
    )


def test_a_receiver_keeps_to_the_first_anchor_until_it_is_placed():
    unplaced, placed = ionocast.Receiver(), ionocast.Receiver()
    assert placed.next_burst() is None
    placed.carrier_place(53, 7.5)
    for receiver, expected_cycles in ((unplaced, 139 / 32), (placed, 179.25 / 32)):
        assert receiver.feed(spec_frames()[0] + STREAM) == ["accepted"] * 4
        assert receiver.carrier_correction(*RAY).phase_cycles[0] == pytest.approx(expected_cycles, abs=2e-4)
    assert (unplaced.reception().carried, placed.reception().carried) == (("G05", "E11"), ("G05",))
    assert placed.next_burst(NOON_S + 65.5) == (NOON_S + 90, 5)
    with pytest.raises(IonocastError, match="is no place"):
        placed.carrier_place(np.nan, 0)


def test_decode_shows_both_types():
    _, carrier, burst = ionocast.decode(STREAM)
    first, further = carrier["anchors"]
    assert (carrier["type"], first["epoch"], further["further"]) == ("carrier", "2025-06-01T12:01:00", True)
    assert first["satellites"][0] == {
        "sat": "G05",
        "ephemeris": 3,
        "unbroken_s": 90,
        "sigma_growth_m": 0.008,
        "phase_cycles": 5 / 32,
        "rate_cycles_per_s": 12 / 32 / 30,
    }
    assert further["satellites"][0]["rate_cycles_per_s"] == pytest.approx(-6 / 32 / 120, abs=1e-6)
    assert (burst["type"], burst["next_start"], burst["length_s"]) == ("burst", "2025-06-01T12:01:30", 5)


def test_receive_shows_the_nearest_anchor_before_any_model_has_come(tmp_path):
    (tmp_path / "stream").write_bytes(STREAM)
    *_, status = ionocast.receive(tmp_path / "stream", at="53,7.5", sat="G05")
    assert (status.carried, status.next_burst_s, status.refused) == (["G05"], 0, {})
    assert status.carrier_cycles == pytest.approx((133 + 41 + 12 * 2 / 30 - 6 * 2 / 120) / 32, abs=2e-4)
    assert "carrier of 1 from 52.90,7.40 | in a burst" in str(status)
