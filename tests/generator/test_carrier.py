"""Carrier corrections, judged on the decoded frames."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.antennas import ZENITHS_DEG, Calibration, PhaseCentre
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, system_of
from formats.message import scan
from formats.message.frames import (
    CARRIER_RATE_S,
    CARRIER_SIGMAS_M,
    Burst,
    RangeCorrections,
    Regional,
    Satellites,
)
from generator.carrier.anchors import FirstAnchor
from generator.carrier.phases import PhaseRows, PhaseTracker
from generator.engine import Generator, steps
from generator.geometry import offset_ecef_m, to_geodetic
from generator.pseudoranges import open_signals
from generator.range_model import (
    DRY_M,
    DRY_TOP_M,
    WET_M,
    WET_TOP_M,
    on_arrival_m,
    sent_states,
    share_above,
    troposphere_mapping,
)
from generator.settings import Settings
from ionocast.links.pacing import LINKS, Pacer
from ionocast.links.rates import fitting_rate_bit_s
from tests.anchors import AMPLE, FIRST, NAMES, SECOND, THIRD, frames, network, wrapped

L1_M = LIGHT_M_S / 1575.42e6
KEY = bytes(range(32))


def residuals_m(net, name):
    """By time and satellite, straight from the open signal's phase: what SPEC.md says, and the wavelength."""
    own, broadcast = net.observations[name], net.orbits.broadcast
    signals, antenna_m = open_signals(own, net.orbits), offset_ecef_m(own.position_ecef_m, own.antenna_enu_m)
    sent_m, clock_s = sent_states(
        broadcast, broadcast.on_air(own.sat, own.time_s), own.time_s, signals.range_m
    )
    height_m = to_geodetic(antenna_m).height_m
    zenith_m = DRY_M * share_above(height_m, DRY_TOP_M) + WET_M * share_above(height_m, WET_TOP_M)
    troposphere_m = zenith_m * troposphere_mapping(np.degrees(np.arcsin(net.towards_enu(own)[:, 2])))
    model_m = np.linalg.norm(on_arrival_m(sent_m, antenna_m) - antenna_m, axis=1) - LIGHT_M_S * clock_s
    keys = zip(np.rint(own.time_s - net.start_s).tolist(), own.sat.tolist(), strict=True)
    return dict(zip(keys, signals.phase_m - model_m - troposphere_m, strict=True))


def spread_cycles(cycles):
    """Of values that should share one clock."""
    return np.ptp(wrapped(np.subtract(cycles, cycles[0])))


def change_cycles(net, sent, name, time_s):
    """The spread of what an anchor's values at one step differ by from those of the clean network."""
    own = [key for key in sent if key[:2] == (name, time_s) and key in net.clean()]
    assert len(own) >= 5
    return spread_cycles([sent[key].cycles - net.clean()[key].cycles for key in own])


def test_values_are_the_phase_less_the_range_model_and_one_clock():
    net = network(3, "GREC")
    sent, residual_m = net.clean(), {name: residuals_m(net, name) for name in NAMES}
    assert {system_of(sat) for _, _, sat in sent} == {GPS, GALILEO, BEIDOU}
    assert GLONASS in system_of(net.observations[FIRST].sat)
    assert {name for name, _, _ in sent} == set(NAMES)
    for name, time_s, system in {(name, time_s, system_of(sat)) for name, time_s, sat in sent}:
        wavelength_m = LIGHT_M_S / 1561.098e6 if system == BEIDOU else L1_M
        clocks = [
            (residual_m[name][key[1:]] - each.block.further * residual_m[FIRST][key[1:]]) / wavelength_m
            - each.cycles
            for key, each in sent.items()
            if key[:2] == (name, time_s) and system_of(key[2]) == system
        ]
        assert spread_cycles(clocks) < 0.06


def test_rows_start_within_a_minute_and_predict_the_next_as_their_grades_say():
    sent, sigmas, gains = network(sky="storm").clean(), [], []
    assert min(time_s for _, time_s, _ in sent) <= 60
    for (name, time_s, sat), old in sent.items():
        span_s = CARRIER_RATE_S[old.block.further]
        if (new := sent.get((name, time_s + span_s, sat))) and new.row.unbroken_s >= span_s:
            miss_m = wrapped(new.cycles - old.cycles - old.row.rate_counts / 32) * L1_M
            sigmas.append(miss_m / np.hypot(CARRIER_SIGMAS_M[old.row.grade], 0.003))
            gains.append((miss_m, wrapped(new.cycles - old.cycles) * L1_M))
    assert len(sigmas) > 0.75 * len(sent)
    assert 0.5 < np.std(sigmas) < 1.2
    with_rate_m, without_m = np.mean(np.abs(gains), axis=0)
    assert with_rate_m < 0.9 * without_m


@pytest.mark.parametrize("station", [0, 1])
@pytest.mark.parametrize("cycles", [(1, 0), (1, 1), (-1, -1), (0.5, 0), (0.5, 0.5), (9, 7), (4, 0), (0, 0)])
def test_a_slip_ends_its_own_arc_and_no_other(station, cycles):
    """Two stations and eight satellites, with the noise of good clocks, and rates as at solar maximum."""
    random, tracker = np.random.default_rng(1), PhaseTracker()
    at, sat = np.arange(16) // 8, np.arange(16) % 8 + 1
    first_m, second_m = cycles[0] * L1_M, cycles[1] * L1_M * 154 / 120
    slip_delay_m = (first_m - second_m) / ((154 / 120) ** 2 - 1)
    free_m = delay_m = np.zeros(16)
    for step in range(25):
        slip = (step == 22) * (at == station) * (sat == 3)
        clocks_m = random.normal(0, 0.007, 9)[sat] + random.normal(0, 100, 2)[at]
        free_m = free_m + clocks_m + random.normal(0, 0.002, 16) + slip * (first_m + slip_delay_m)
        delay_m = delay_m + 0.02 * (sat - 4) + random.normal(0, 0.002, 16) + slip * slip_delay_m
        rows = PhaseRows(
            at, sat, np.full(16, 1e9 + 30 * step), sat, np.full(16, 45.0), free_m, delay_m, np.zeros((16, 4))
        )
        since_s = tracker.update(rows, first=0).since_s - 1e9
    broken = (sat == 3) & (at >= station) & any(cycles)
    assert since_s.tolist() == np.where(broken, 660, 30).tolist()


def test_an_unflagged_slip_that_the_slant_tec_misses_shows_in_the_frames():
    net = network()
    own, sat = net.observations[FIRST], next(sat for _, time_s, sat in net.clean() if time_s == 660)
    values = {name: old + (name[0] == "L") * net.since(own, 420, sat) for name, old in own.values.items()}
    stations = [replace(each, arc=each.sat) for each in net.stations(S001=replace(own, values=values))]
    sent = net.sent(Generator(AMPLE, net.orbits).replay(stations)[0])
    assert [sent[name, 480, sat].row.unbroken_s for name in NAMES] == [60, 60, 60]
    assert net.clean()[FIRST, 480, sat].row.unbroken_s == 180


def test_a_receivers_clock_jump_changes_nothing_and_gaps_and_half_cycles_break():
    net = network()
    own = net.observations[FIRST]
    gapped, halved = [sat for at, time_s, sat in net.clean() if (at, time_s) == (FIRST, 660)][:2]
    jump_s = 2**-10 * net.since(own, 240)
    own = net.longer(replace(own, time_s=own.time_s - jump_s), -LIGHT_M_S * jump_s)
    own = replace(own, half_cycle={"L1C": own.sat == halved})
    own = own.rows(net.since(own, 390, gapped) == net.since(own, 450, gapped))
    own = own.rows(net.since(own, 510) == net.since(own, 600))
    sent = net.sent(net.run(names=[FIRST], S001=own)[0])
    assert all(
        each.row.unbroken_s == 180 for key, each in sent.items() if key[1] == 270 and key in net.clean()
    )
    assert change_cycles(net, sent, FIRST, 270) < 0.1
    assert sent[FIRST, 480, gapped].row.unbroken_s == 0
    assert halved not in {sat for _, _, sat in sent}
    after = [(each.row.unbroken_s, each.block.based_s) for key, each in sent.items() if key[1] == 660]
    assert max(after) == (30, 60)
    assert {based_s for _, based_s in after} == {60}


def test_a_satellite_whose_clock_jumps_is_not_sent():
    net = network()
    sat = next(sat for _, time_s, sat in net.clean() if time_s == 660)
    faulty = {name: net.longer(own, 3.0 * net.since(own, 420, sat)) for name, own in net.observations.items()}
    sent = net.sent(net.run(**faulty)[0])
    assert max(time_s for _, time_s, each in sent if each == sat) == 390
    assert change_cycles(net, sent, FIRST, 660) < 0.1


@pytest.mark.parametrize(
    ("name", "names", "move_m"), [(FIRST, NAMES, 0.1), (SECOND, NAMES, 0.1), (FIRST, [FIRST], 0.25)]
)
def test_an_antenna_that_moves_is_no_anchor_from_then_on(name, names, move_m):
    net = network()
    stream, generator = net.run(names=names, **{name: net.moved(name, (move_m, -move_m / 2, 0), from_s=420)})
    sent = net.sent(stream)
    assert max(time_s for at, time_s, _ in sent if at == name) == 390
    assert {at for at, time_s, _ in sent if time_s == 660} == set(names) - {name}
    assert [(v.station, v.rule) for v in generator.ledger.history() if v.scope == "carrier"] == [
        (name, "anchor_moved")
    ]
    if name == FIRST:
        assert all(each.block.based_s < key[1] - 390 for key, each in sent.items() if key[1] >= 420)


def test_an_anchor_whose_coordinates_are_decimetres_off_is_declined_and_no_other():
    net = network(50)
    stream, generator = net.run(Settings(anchor=FIRST), S001=net.moved(FIRST, (0.3, 0.1, 0)))
    (verdict,) = [each for each in generator.ledger.history() if each.scope == "carrier"]
    assert (verdict.station, verdict.rule) == (FIRST, "anchor_astray")
    assert {at for at, time_s, _ in net.sent(stream) if time_s > verdict.since_s - net.start_s} == {
        SECOND,
        THIRD,
    }


def test_one_noisy_survey_blames_no_sound_station(data):
    """PANA's first five minutes put it 0.9 m below OPMT, and the rest of the day 0.17 m."""
    files = [path for name in ("pana*", "opmt*", "*n.gz") for path in (data / "paris-2023-313").glob(name)]
    verdicts = ionocast.generate(files, workers=1).verdicts
    assert verdicts and not [each for each in verdicts if each.rule == "anchor_astray"]


def test_the_first_anchor_yields_to_one_that_agrees_better_but_only_after_a_while():
    choice, everyone, apart_km = FirstAnchor(), np.ones(3, bool), np.array([[0, 5, 5], [5, 0, 9], [5, 9, 0]])

    def chosen(time_s, off_m):
        return choice.choose(time_s, everyone, apart_km, np.full(3, 9.0), np.array([off_m, 0, 0.01]))

    assert [chosen(0, 0), chosen(900, 0.02), chosen(1200, 0.1), chosen(1530, 0.1)] == [0, 0, 0, 1]


def test_a_station_whose_phase_centre_is_off_is_no_further_anchor_near_a_sound_one(monkeypatch):
    monkeypatch.setattr("generator.carrier.estimator.ERROR_M_PER_KM", 0.0007)  # as if it were 6 km away
    net = network(50)
    stream, generator = net.run(Settings(anchor=FIRST), S002=net.moved(SECOND, (0.14, 0, 0)))
    assert not [each for each in generator.ledger.history() if each.scope == "carrier"]
    assert {at for at, time_s, _ in net.sent(stream) if time_s > 2700} == {FIRST, THIRD}


def test_an_antennas_phase_centre_is_taken_out():
    net = network()
    own, offset_m = net.observations[FIRST], (0.01, -0.02, 0.12)
    variation_m = 0.03 * np.sin(np.radians(2 * ZENITHS_DEG))
    up = net.towards_enu(own)[:, 2]
    own = net.longer(net.moved(FIRST, offset_m), 0.03 * np.sin(2 * np.arccos(up)))
    centre = PhaseCentre(offset_m, tuple(variation_m))
    for calibration, least, most in ((None, 0.25, 1), (Calibration("ANY NONE", centre, centre), 0, 0.07)):
        early = replace(own, calibration=calibration).rows(~net.since(own, 120))
        assert least <= change_cycles(net, net.sent(net.run(names=[FIRST], S001=early)[0]), FIRST, 90) < most


def test_steps_give_the_bytes_of_a_replay_and_a_restart_breaks_every_arc():
    net, settings = network(), Settings()
    whole, generator, live = net.run(settings)[0], Generator(settings, net.orbits), b""
    due = list(steps(net.stations()))
    for time_s, chunks in due[:14]:
        live += b"".join(generator.step(time_s, chunks))
    assert len(live) > 1000
    assert whole.startswith(live)

    restarted = Generator(settings, net.orbits)
    restarted.restore(generator.state())
    sent = net.sent(b"".join(b"".join(restarted.step(*each)) for each in due[14:18]))
    restart_s = due[14][0] - net.start_s
    assert sent
    assert all(
        max(each.row.unbroken_s, each.block.based_s) <= key[1] - restart_s for key, each in sent.items()
    )


@pytest.mark.parametrize(
    "settings", [Settings(rate_bit_s=12), Settings(max_frame_bytes=51, key=KEY)], ids=["slow", "small signed"]
)
def test_all_kinds_share_the_rate_and_the_carrier_goes_at_every_step_or_two(settings):
    net = network()
    stream = net.run(settings, names=NAMES[:2])[0]
    found = scan(stream)
    spent_bits = 8 * np.cumsum([len(each.content) for each in found])
    assert np.all(
        spent_bits <= settings.rate_bit_s * (np.array([each.time_s for each in found]) - net.start_s)
    )
    assert max(len(each.content) for each in found) <= settings.max_frame_bytes
    assert {Regional, RangeCorrections} <= {type(frame.body) for frame in frames(stream, settings.key)}
    sent = net.sent(stream, settings.key)
    steps_s = np.diff(np.unique([30, *(time_s for _, time_s, _ in sent if time_s < 690), 690]))
    assert steps_s.max() <= (60 if settings.rate_bit_s == 12 else 30)
    recent = {sat for _, time_s, sat in sent if 570 <= time_s <= 660}
    assert len(recent) >= min(7, len({sat for _, time_s, sat in net.clean() if time_s == 660}))


def test_on_a_slow_lora_link_fuller_frames_go_less_often_and_fit_its_duty_cycle():
    net, link, settings = network(), LINKS["lora-sf9"], Settings(max_frame_bytes=115)
    stream = net.run(replace(settings, rate_bit_s=fitting_rate_bit_s(link, settings)), [FIRST])[0]
    assert sum(link.air_time_s(len(each.content)) for each in scan(stream)) <= Pacer(link).share * 690
    assert np.diff(sorted({time_s for _, time_s, _ in net.sent(stream)})).max() == 60


def test_without_room_or_coordinates_the_others_have_the_whole_rate():
    net = network()
    unplaced = replace(net.observations[FIRST], placed_by_code=True)
    for rate_bit_s, changed in ((8, {}), (12, {FIRST: unplaced})):
        each = (Settings(rate_bit_s=rate_bit_s, carrier=carrier) for carrier in (True, False))
        allowed, refused = (net.run(settings, [FIRST], **changed)[0] for settings in each)
        assert allowed == refused != b""


def test_the_first_anchor_is_the_central_station_unless_another_is_named():
    net = network()
    places_m = np.array([net.observations[name].position_ecef_m for name in NAMES])
    central = NAMES[np.linalg.norm(places_m[:, None] - places_m, axis=2).sum(axis=1).argmin()]
    early = {name: own.rows(~net.since(own, 90)) for name, own in net.observations.items()}
    for anchor in (None, *NAMES):
        sent = net.sent(net.run(Settings(anchor=anchor), **early)[0])
        assert {key[0] for key, each in sent.items() if not each.block.further} == {anchor or central}


@pytest.mark.parametrize("options", [{"burst_s": 60}, {"burst_s": 210, "max_frame_bytes": 51, "key": KEY}])
def test_each_burst_is_a_whole_set_and_says_when_the_next_is_due(options):
    net, settings = network(), Settings(**options)
    bursts = {}
    for frame in frames(stream := net.run(settings)[0], settings.key):
        bursts.setdefault(frame.time_s, []).append(frame.body)
    assert 8 * len(stream) <= settings.rate_bit_s * (max(bursts) - net.start_s)
    assert set(np.diff(list(bursts))) == {settings.burst_s}
    for schedule, carrier, *rest in list(bursts.values())[1:]:
        assert schedule == Burst(settings.burst_s, settings.burst_s, settings.burst_s // 12)
        assert not carrier.blocks[0].further
        (model,) = [each for each in rest if isinstance(each, Regional)]
        assert {each.base_epoch_s for each in rest if isinstance(each, Satellites)} == {model.epoch_s}
        assert sum(len(each.corrections) for each in rest if isinstance(each, RangeCorrections)) >= 7


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"burst_s": 100}, "multiple of 30"),
        ({"burst_s": 30}, "60"),
        ({"burst_s": 60, "rate_bit_s": 9}, "28 bit/s"),
    ],
)
def test_bursts_that_cannot_be_made_are_refused(options, words):
    with pytest.raises(IonocastError, match=words):
        Settings(**options)
