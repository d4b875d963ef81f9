"""The generator as a whole, on simulated networks: causality, place and time, bad stations, and its state."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.arrays import rms
from formats.message import scan
from generator.engine import Generator, steps
from generator.geometry import to_geodetic, unit_vector
from generator.ionosphere.model import Model
from generator.ionosphere.prior import F_LAYER, Prior
from generator.pseudoranges import looked_up
from generator.settings import Settings
from ionocast.evaluation.dstec import dstec_tecu
from tests.streams import Network, network


def until(stations, time_s):
    return [series.rows(series.time_s <= time_s) for series in stations]


def radii_km(stream):
    return [frame.frame.body.area.radius_km for frame in scan(stream) if hasattr(frame.frame.body, "area")]


def test_the_stream_removes_most_of_the_error_soon_after_a_cold_start():
    """So soon, the share differs threefold from one sky to the next."""
    networks = [network(), *(network(seed=seed) for seed in range(1, 5))]
    assert np.mean([net.error_share(net.stream()) for net in networks]) < 0.18


def test_sigma_holds_through_the_night_on_the_geomagnetic_equator():
    net = network(scenario="equatorial", centre_deg=(9, 100), stations=4, hours=14, systems="GREC")
    assert net.error_share(net.streams(Settings(ranges=False))[0]) < 0.3


def phase_misses_tecu(net, stream):
    """The dSTEC of the plain delay, and of the delay for phase. No arc may start anew."""
    plain, for_phase = (net.delays(stream, for_phase=wanted) for wanted in (False, True))
    assert for_phase.ok.all()
    assert len(set(zip(net.user.sat, for_phase.arc, strict=True))) == len(set(net.user.sat))
    return [rms(dstec_tecu(net.user, delays.stec_tecu)) for delays in (plain, for_phase)]


def test_the_delay_for_phase_leaves_out_revisions_of_every_kind():
    net = network()
    late_s, sat = net.day.start_s + 2400, np.bincount(net.user.sat, net.user.elevation_deg).argmax()
    # Late code revises every level, and gets a satellite repaired. A late station redraws the model.
    first, *others = (
        replace(s, code_tecu=np.where(s.time_s > late_s, s.code_tecu + 15 * (s.sat == sat), np.nan))
        for s in net.stations
    )
    (stream,) = net.streams(
        Settings(ranges=False), stations=[first.rows(first.time_s > late_s + 900), *others]
    )
    plain_tecu, for_phase_tecu = phase_misses_tecu(net, stream)
    assert for_phase_tecu < 0.3 < 2 < plain_tecu


def test_the_sigma_for_phase_covers_its_change_over_ten_minutes():
    net = network()
    delays = net.delays(net.stream(), for_phase=True)
    miss_tecu, user = delays.stec_tecu - net.true_tecu, net.user
    change_tecu = miss_tecu - looked_up(user.time_s, user.sat, miss_tecu, user.time_s - 600, user.sat)
    assert 0.15 < rms(change_tecu / delays.sigma_tecu) < 1


def test_a_gap_or_a_restart_starts_new_arcs():
    net = network()
    gap_s = net.day.start_s + np.array([2400, 2820])
    first, second = (Generator(Settings(ranges=False), net.orbits) for _ in range(2))
    stations = [s.rows((s.time_s <= gap_s[0]) | (s.time_s >= gap_s[1])) for s in net.stations]
    (before,) = first.replay(until(stations, gap_s[1] + 900))
    second.restore(first.state())
    delays = net.delays(before + second.replay(stations)[0], for_phase=True)
    sat = np.bincount(net.user.sat, net.user.elevation_deg).argmax()
    assert len(set(delays.arc[delays.ok & (net.user.sat == sat)])) == 3


def test_no_frame_uses_a_later_observation():
    net = network()
    for cut_s in net.day.start_s + np.array([1230, 3600]):
        (early,) = net.streams(Settings(), stations=until(net.stations, cut_s))
        assert len(early) == sum(frame.size for frame in scan(net.stream()) if frame.time_s <= cut_s) > 0
        assert net.stream().startswith(early)


def test_the_order_of_the_stations_does_not_matter():
    assert network().streams(Settings(), stations=network().stations[::-1]) == [network().stream()]


def test_one_station_is_enough():
    net = network()
    (stream,) = net.streams(Settings(), stations=net.stations[:1])
    assert net.error_share(stream) < 0.2


@pytest.mark.parametrize(
    ("centre_deg", "start"),
    [
        pytest.param((-44.0, 180.0), "2024-03-23T23:15", id="on the 180 degree meridian, over a week's end"),
        pytest.param((-45.0, -70.0), "2024-03-20T15:00", id="in the south"),
        pytest.param((78.0, 15.0), "2024-06-20T23:15", id="at high latitude, over midnight"),
        pytest.param((-89.8, 0.0), "2024-12-20T12:00", id="around the pole"),
    ],
)
def test_any_place_and_time(centre_deg, start):
    net = Network(stations=4, centre_deg=centre_deg, start=start)
    models = ("polynomial", "cap", "trapezium")
    for stream in net.streams(*(Settings(model=model) for model in models)):
        assert net.error_share(stream) < 0.25


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (
            "position",
            "station S002 is set aside from 2024-03-20T09:00:00: its coordinates are wrong by about 20",
        ),
        ("bias-jump", "station S002 has a code bias jump"),
        ("slips", "station S002 is set aside from"),
    ],
)
def test_a_bad_station_is_named_and_does_no_harm(fault, said, caplog):
    clean_share = network().error_share(network().stream())
    net = Network(faults={"S002": fault})
    assert net.error_share(net.stream()) < 1.5 * clean_share
    assert said in caplog.text
    assert not {"S003", "S004", "S005"} & set(caplog.text.split())


def test_sound_stations_raise_no_alarm(caplog):
    net = network(scenario="storm")
    net.streams(Settings())
    assert "station" not in caplog.text


@pytest.mark.parametrize("repair", [True, False])
def test_a_faulty_group_delay_is_made_up_for_if_wanted(repair, caplog):
    net = network()
    sat = np.bincount(net.user.sat, net.user.elevation_deg).argmax()
    faulty = [replace(s, code_tecu=s.code_tecu + 15 * (s.sat == sat)) for s in net.stations]
    (stream,) = net.streams(Settings(group_delay_repair=repair), stations=faulty)
    added_tecu = net.delays(stream).stec_tecu - net.delays(net.stream()).stec_tecu
    assert np.median(added_tecu[net.user.sat == sat]) == pytest.approx(15 * repair, abs=2.5)
    assert np.abs(np.median(added_tecu[net.user.sat != sat])) < 1.5
    assert f"group delay of G{sat:02d} is wrong by about 2." in caplog.text


def added_tecu(net, stations):
    """How a change in the stations' data changes what the user gets."""
    (stream,) = net.streams(Settings(), stations=stations)
    return net.delays(stream).stec_tecu - net.delays(net.stream()).stec_tecu


@pytest.mark.parametrize("offset_tecu", [-22_000.0, 2.9e6], ids=["2 km", "1 ms"])
def test_a_receiver_bias_of_any_size_is_absorbed(offset_tecu, caplog):
    first, *others = network().stations
    shifted = replace(first, code_tecu=first.code_tecu + offset_tecu)
    assert np.abs(added_tecu(network(), [shifted, *others])).max() < 0.3
    assert not caplog.text


def test_a_receiver_bias_that_changes_during_an_outage_is_learned_anew(caplog):
    net = network()
    first, *others = net.stations
    back = first.time_s > net.day.start_s + 1500
    swapped = replace(first, code_tecu=first.code_tecu + 80 * back, arc=first.arc + 512 * back)
    assert np.abs(added_tecu(net, [swapped, *others])).max() < 1.5
    assert "group delay" not in caplog.text


@pytest.mark.parametrize("change", ["it ends", "another zero"])
def test_learned_biases_survive_a_change_of_their_source(change, caplog):
    net = network()

    def changed(series):
        late = series.time_s > net.day.start_s + 2000
        if change == "another zero":
            return replace(series, bias_tecu=series.bias_tecu + 25 * late)
        sigma_tecu = np.where(late, 20, series.bias_sigma_tecu)
        return replace(series, bias_tecu=series.bias_tecu * ~late, bias_sigma_tecu=sigma_tecu)

    assert rms(added_tecu(net, list(map(changed, net.stations)))) < 0.5
    assert not caplog.text


@pytest.mark.parametrize("wrong_tecu", [45, -800])
def test_a_stated_satellite_bias_that_is_wrong_by_any_size_is_overruled(wrong_tecu):
    net = network()
    sat = np.bincount(net.user.sat, net.user.elevation_deg).argmax()
    misled = [replace(s, bias_tecu=s.bias_tecu + wrong_tecu * (s.sat == sat)) for s in net.stations]
    assert np.abs(added_tecu(net, misled)).max() < 5  # as if nothing had been stated


def test_a_lone_station_that_locks_on_wrongly_gets_no_satellite_repaired(caplog):
    net = network()
    sat = np.bincount(net.user.sat, net.user.elevation_deg).argmax()
    lone = replace(net.stations[0], code_tecu=net.stations[0].code_tecu + 120 * (net.stations[0].sat == sat))
    assert net.error_share(net.streams(Settings(ranges=False), stations=[lone])[0]) < 0.25
    assert "group delay" not in caplog.text


def test_most_satellites_at_once_are_not_repaired(caplog):
    net = network()
    faulty = [replace(s, code_tecu=s.code_tecu + 25 * (s.sat % 3 - 1)) for s in net.stations]
    generator = Generator(Settings(), net.orbits)
    generator.replay(faulty)
    assert not generator.state()["filter_repair_tecu"].any()
    assert "group delay" not in caplog.text


def test_tec_that_seems_negative_is_not_sent_as_such():
    net = network()
    upside_down = [replace(s, phase_tecu=-s.phase_tecu / 20, code_tecu=s.bias_tecu) for s in net.stations]
    delays = net.delays(net.streams(Settings(), stations=upside_down)[0])
    assert delays.ok.all() and delays.stec_tecu.min() >= 0


def test_an_upper_shell_that_has_sunk_is_lifted():
    net = network(scenario="equatorial")
    generator = Generator(Settings(), net.orbits)
    generator.replay(until(net.stations, net.day.start_s + 1800))
    state = generator.state()
    upper_level = 2 * (1 + F_LAYER.modes)
    state["filter_mean"][upper_level] -= 20
    generator.restore(state)
    generator.replay(until(net.stations, net.day.start_s + 3600))
    model = Model(unit_vector(*to_geodetic(state["positions_m"])[:2]), Prior())
    shells_tecu = model.central @ np.r_[1, generator.state()["filter_mean"][: model.layer_states : 2]]
    assert shells_tecu[1] > -5  # phase and code alone leave it near -25


def test_sigma_grows_with_age_with_distance_and_in_a_storm():
    net, storm = network(), network(scenario="storm")
    stream, end_s = net.stream(), net.day.end_s

    def sigma_tecu(stream, time_s, lat_deg):
        return ionocast.delay(stream, time_s, 0, lat_deg, 8, 0, 0, 45).sigma_tecu

    usual_tecu = sigma_tecu(stream, end_s, 50)
    assert sigma_tecu(stream, end_s + 500, 50) > usual_tecu
    assert sigma_tecu(stream, end_s, 53.5) > usual_tecu
    assert sigma_tecu(storm.stream(), end_s, 50) > 1.5 * usual_tecu


def test_nothing_is_sent_in_a_silence_and_the_service_comes_back():
    net = network()
    gap_s = net.day.start_s + np.array([900, 2700])
    stations = [s.rows((s.time_s <= gap_s[0]) | (s.time_s >= gap_s[1])) for s in net.stations]
    (stream,) = net.streams(Settings(), stations=stations)
    assert not [frame for frame in scan(stream) if gap_s[0] + 300 < frame.time_s < gap_s[1]]
    status = net.delays(stream).status
    assert set(status[(net.user.time_s > gap_s[0] + 1200) & (net.user.time_s <= gap_s[1])]) == {"expired"}
    assert set(status[net.user.time_s > gap_s[1] + 300]) == {"ok"}


def test_a_station_that_falls_silent_leaves_the_area():
    net = network(spread_km=600)
    dead = until(net.stations[-1:], net.day.start_s + 600)
    (stream,) = net.streams(Settings(), stations=[net.stations[0], *dead])
    assert radii_km(stream)[0] > 450 > 320 > radii_km(stream)[-1]
    assert net.error_share(stream) < 0.4


def test_a_restored_generator_learns_on_as_if_it_had_not_stopped():
    net = network()
    whole, first, second = (Generator(Settings(), net.orbits) for _ in range(3))
    whole.replay(net.stations)
    (before,) = first.replay(until(net.stations, net.day.start_s + 2430))
    second.restore(first.state())
    (after,) = second.replay(net.stations)
    np.testing.assert_allclose(second.state()["filter_mean"], whole.state()["filter_mean"], atol=1e-6)
    assert net.error_share(before + after) < 1.2 * net.error_share(net.stream())


def test_a_state_from_another_region_does_not_hold_the_area_back():
    old, new = network(), network(centre_deg=(-30.0, 140.0), start="2024-03-20T11:00")
    first, second = Generator(Settings(), old.orbits), Generator(Settings(), new.orbits)
    first.replay(until(old.stations, old.day.start_s + 900))
    stations = [replace(series, station="X" + series.station) for series in new.stations]
    second.restore(first.state(), [series.station for series in stations])
    assert new.error_share(second.replay(stations)[0]) < 1.2 * new.error_share(new.stream())


def test_arrays_that_are_no_state_are_refused():
    with pytest.raises(ValueError, match="no generator's state"):
        Generator(Settings(), network().orbits).restore({"time_s": np.array(5)})


def test_every_row_comes_once_and_never_early():
    stations = [replace(s, time_s=s.time_s + 0.25) for s in network().stations[:1]] + network().stations[1:]
    chunks = [(time_s, chunk) for time_s, step in steps(stations) for chunk in step]
    assert all(time_s - 30 < chunk.time_s[0] <= chunk.time_s[-1] <= time_s for time_s, chunk in chunks)
    last_s = chunks[-1][0]
    assert sum(len(chunk.sat) for _, chunk in chunks) == sum((s.time_s <= last_s).sum() for s in stations)
