"""Each term of a range correction follows an error that is added to simulated stations' files."""

import numpy as np
import pytest

import ionocast
from formats.message import scan
from formats.message.frames import RangeCorrections
from generator.geometry import local_axes, to_geodetic
from tests.recorded import Recorded, lengthened

DRIFT_M_S = 0.001  # too slow to be a fault


def generated(net, stations, navigation=None, **settings):
    return ionocast.generate(
        net.files(stations, navigation), settings=ionocast.Settings(**settings), workers=1
    )


def range_frames(stream):
    return [found.frame for found in scan(stream) if isinstance(found.frame.body, RangeCorrections)]


def corrections(stream, time_s, sat, place_m):
    """The correction does not depend on the direction, so any will do."""
    return ionocast.range_correction(stream, time_s, sat, *to_geodetic(place_m), 0, 45)


@pytest.fixture(scope="module")
def near(tmp_path_factory):
    """Every ephemeris changes at 10:00, after 35 minutes."""
    return Recorded(
        tmp_path_factory.mktemp("near"), stations=3, hours=0.75, start="2024-03-20T09:25", spread_km=60
    )


@pytest.fixture(scope="module")
def plain(near):
    return generated(near, near.stations)


def added_m(net, clean, spoilt, time_s, pair):
    """What the second stream adds to the first, for one satellite against another: (time,)."""
    before, after = (
        corrections(s, time_s[:, None], pair, net.truth.position_ecef_m) for s in (clean, spoilt)
    )
    assert before.ok.all() and after.ok.all()
    return (after.correction_m - before.correction_m) @ [1, -1]


def sign_of(sat, pair):
    return (sat[:, None] == pair) @ [1, -1]


def drifting(net, pair):
    """One satellite's range grows and another's shrinks."""
    return [
        lengthened(each, DRIFT_M_S * (each.time_s - net.day.start_s) * sign_of(each.sat, pair))
        for each in net.stations
    ]


def test_on_a_slow_link_a_correction_follows_a_drifting_clock_between_frames(near):
    pair, time_s = near.highest(2), near.day.start_s + np.arange(1500.0, 2700)
    clean, spoilt = (generated(near, each, rate_bit_s=3) for each in (near.stations, drifting(near, pair)))
    assert all(frame.body.rates for frame in range_frames(spoilt))
    rate_m_s = np.median(np.diff(added_m(near, clean, spoilt, time_s, pair)[::60])) / 60
    # The rate is held back towards zero, so only a part of it is due.
    assert 0.25 < rate_m_s / (2 * DRIFT_M_S) < 1.2


def test_without_rates_a_correction_is_ahead_of_a_drifting_clock_when_it_is_sent(near, plain):
    pair = near.highest(2)
    spoilt = generated(near, drifting(near, pair))
    assert not any(frame.body.rates for frame in range_frames(spoilt))
    time_s = np.array([frame.time_s + 1.0 for frame in range_frames(spoilt)][-10:])
    ahead_s = added_m(near, plain, spoilt, time_s, pair) / (2 * DRIFT_M_S) - (time_s - near.day.start_s)
    # It aims at the middle of its use, with the part of the rate that is trusted.
    assert 0.12 < ahead_s.mean() / np.diff(time_s).mean() < 0.6


def test_a_new_ephemeris_moves_the_corrections_by_its_own_step_and_marks_nothing(near, plain):
    sats, change_s = near.highest(6), near.day.start_s + 2100
    # The part that all satellites share must step too: a receiver mixes corrections of several frames.
    ahead_m = dict.fromkeys(np.unique(near.truth.sat).tolist(), 2.0) | {sats[0]: 5.0, sats[1]: -1.0}
    time_s, place_m = change_s + np.arange(-300.0, 300, 30)[:, None], near.truth.position_ecef_m
    stream = generated(near, near.stations, near.with_clocks_ahead(ahead_m, change_s))
    clean, stepped = (corrections(each, time_s, sats, place_m) for each in (plain, stream))
    assert set(stepped.status.ravel()) == {"ok"}
    renewed = stepped.ephemeris != stepped.ephemeris[0]
    assert renewed[-1].all()
    due_m = renewed * [ahead_m[sat] for sat in sats]
    assert stepped.correction_m - clean.correction_m == pytest.approx(due_m, abs=0.15)


def test_across_a_wide_network_a_correction_slopes_as_the_orbits_error_does(tmp_path):
    net = Recorded(tmp_path, stations=7, hours=0.4, spread_km=600)
    pair, centre_m = net.highest(2), net.truth.position_ecef_m
    level = local_axes(*to_geodetic(centre_m)[:2])[:2]
    # East and north. Such a slope takes an orbit that is metres off; the second satellite's is the opposite.
    offset_m, slope_m_km = 10, np.array([0.001, -0.0006])

    def sloping(each):
        place_km = level @ (each.position_ecef_m - centre_m) / 1000
        return lengthened(each, (offset_m + slope_m_km @ place_km) * sign_of(each.sat, pair))

    streams = generated(net, net.stations), generated(net, map(sloping, net.stations))
    ends_m = centre_m + 300e3 * np.array([level, -level])[:, :, None]
    clean, spoilt = (corrections(stream, net.day.end_s - 30, pair, ends_m) for stream in streams)
    ahead_m, behind_m = (spoilt.correction_m - clean.correction_m) @ [0.5, -0.5]
    share = (ahead_m - behind_m) / 600 / slope_m_km
    # The gradient is held back towards zero, and the stations' clocks and places take some of it.
    assert ((share > 0.15) & (share < 1.2)).all(), share
