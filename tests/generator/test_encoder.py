"""The bit budget, the frame limit and the hand-overs, on simulated networks."""

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.message import scan
from formats.message.frames import BasisKind, Regional
from generator.encoder.budget import Budget
from generator.encoder.plan import Plan
from generator.encoder.rounding import rounded_together
from generator.settings import Settings
from tests.streams import network

KEY = bytes(range(16))
LINKS = [
    Settings(rate_bit_s=0.5),
    Settings(rate_bit_s=2),
    Settings(rate_bit_s=4, max_frame_bytes=51),
    Settings(max_frame_bytes=40),
    Settings(max_frame_bytes=51, key=KEY),
    Settings(rate_bit_s=9600),
    Settings(satellite_terms=False),
    Settings(model="cap", degree=4, time_order=3),
    Settings(model="trapezium", max_frame_bytes=51),
    Settings(model="kriging"),
]


@pytest.fixture(scope="module")
def storm():
    return network(scenario="storm", systems="GE")


@pytest.fixture(scope="module")
def streams(storm):
    return dict(zip(LINKS, storm.streams(*LINKS), strict=True))


@pytest.mark.parametrize("settings", LINKS)
def test_the_limits_hold_at_every_length(storm, streams, settings):
    frames = scan(streams[settings])
    sizes, times_s = np.array([(frame.size, frame.time_s) for frame in frames]).T
    assert sizes.sum() == len(streams[settings])
    assert sizes.max() <= settings.max_frame_bytes
    assert np.all(8 * np.cumsum(sizes) <= settings.rate_bit_s * (times_s - storm.day.start_s))


@pytest.mark.parametrize("settings", LINKS)
def test_every_link_gives_a_useful_correction_and_the_same_in_float(storm, streams, settings):
    stream, key = streams[settings], settings.key
    limit = {0.5: 0.4, 2: 0.35}.get(settings.rate_bit_s, 0.25)  # range corrections take a part of 2 bit/s
    assert storm.error_share(stream, key=key) < limit
    fixed, exact = (storm.delays(stream, key=key, engine=engine).stec_tecu for engine in ("c", "float"))
    np.testing.assert_allclose(fixed, exact, atol=0.05)


def test_revisions_need_room_in_a_frame_and_the_model_yields_only_to_carrier():
    def plan(carrier=False, **choices):
        return Plan(Settings(**choices), Budget(8, 7, 15 * carrier))

    assert plan(max_frame_bytes=51).revisions and not plan(max_frame_bytes=51, key=KEY).revisions
    assert plan(carrier=True).regional_bytes < plan().regional_bytes


def test_more_bits_buy_accuracy(storm, streams):
    slow, fast, regional = (storm.error_share(streams[LINKS[index]]) for index in (0, 5, 6))
    assert fast < min(slow, regional)


def test_the_asked_model_is_the_one_sent(streams):
    issues = [frame.frame.body for frame in scan(streams[LINKS[7]]) if isinstance(frame.frame.body, Regional)]
    shapes = {(body.basis, body.shells[0].blocks[0].degree, len(body.shells[0].blocks)) for body in issues}
    assert shapes == {(BasisKind.CAP, 4, 4)}


@pytest.mark.parametrize("index", [1, 2, 5])
def test_a_fixed_line_of_sight_has_no_step_or_kink(storm, streams, index):
    time_s = np.arange(storm.day.start_s + 900, storm.day.end_s)[:, None]
    sats = np.unique(storm.user.sat)
    look = np.linspace(0, 360, len(sats)), np.resize([10, 25, 60], len(sats))
    delays = ionocast.delay(streams[LINKS[index]], time_s, sats, 50.5, 9, 0, *look)
    assert delays.ok.all()
    assert np.abs(np.diff(delays.delay_m, 2, axis=0)).max() < 0.01


def test_the_whole_area_is_served_down_to_the_mask(storm, streams):
    for settings in LINKS[5:]:
        bodies = (found.frame.body for found in scan(streams[settings]))
        area = next(body.area for body in bodies if isinstance(body, Regional))
        lat_deg = area.lat_deg + np.array([[-1], [1]]) * (area.radius_km - 1) / 111.2
        look = np.arange(0, 360, 10), area.mask_deg
        assert ionocast.delay(
            streams[settings], storm.day.end_s, 0, lat_deg, area.lon_deg, -400, *look
        ).ok.all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"rate_bit_s": 0.01}, "too low for any model"),
        ({"rate_bit_s": float("nan")}, "no number"),
        ({"max_frame_bytes": 20}, "give at least 40"),
        ({"max_frame_bytes": 44, "key": KEY}, "give at least 48"),
        ({"model": "spline"}, "choose one of polynomial, cap"),
        ({"reach_km": -1}, "give 0 to 3000"),
        ({"model": "cap", "degree": 8, "max_frame_bytes": 40}, "raise `max_frame_bytes`, or lower `degree`"),
    ],
)
def test_impossible_settings_name_the_way_out(options, said):
    with pytest.raises(IonocastError, match=said):
        network().streams(Settings(**options))


def test_rounding_together_beats_rounding_each():
    design = np.vander(np.linspace(0, 1, 50), 5, increasing=True)
    exact = np.random.default_rng(0).normal(0, 30, (200, 5))
    together = rounded_together(exact, np.linalg.cholesky(design.T @ design).T, np.ones(5))
    ours, plain = (np.std((counts - exact) @ design.T) for counts in (together, np.rint(exact)))
    assert ours < 0.8 * plain
