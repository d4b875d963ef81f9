from dataclasses import replace

import numpy as np
import pytest

from formats.errors import IonocastError
from ionocast.links.pacing import LINKS, Link, Pacer, capacity_bit_s, plan_rate, plan_stream


# The well-known LoRaWAN air times: its header adds 13 bytes to the payload.
@pytest.mark.parametrize(
    ("name", "size_bytes", "air_ms"),
    [
        ("lora", 51 + 13, 118.0),
        ("lora", 222 + 13, 368.9),
        ("lora-sf9", 115 + 13, 676.9),
        ("lora-sf12", 51 + 13, 2793.5),
    ],
)
def test_lora_air_time(name, size_bytes, air_ms):
    assert 1000 * LINKS[name].air_time_s(size_bytes) == pytest.approx(air_ms, abs=0.1)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_no_hour_exceeds_the_duty_cycle_however_hard_the_link_is_pushed(link):
    pacer, now_s, starts_s, airs_s = Pacer(link), 0.0, [], []
    sizes = np.random.default_rng(0).integers(13, link.packet_bytes + 1, 100_000).tolist()
    while now_s < 3 * 3600:
        size = sizes[len(starts_s) % len(sizes)]
        now_s = max(now_s, pacer.ready_s(size))
        pacer.sent(size, now_s)
        starts_s.append(now_s)
        airs_s.append(link.air_time_s(size))
    starts_s, total_s = np.array(starts_s), np.cumsum([0, *airs_s])
    assert (np.diff(starts_s) >= np.array(airs_s[:-1]) - 1e-9).all()
    whole_within = np.searchsorted(starts_s + airs_s, starts_s + 3600)
    busiest_s = (total_s[whole_within] - total_s[:-1]).max()
    assert 0.9 * 36 * link.duty_percent < busiest_s <= 36 * link.duty_percent + 1e-6


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_the_capacity_fits_and_more_is_refused(link):
    most = capacity_bit_s(link, link.packet_bytes)
    assert "air time" in plan_rate(link, most, link.packet_bytes)
    with pytest.raises(IonocastError, match=f"set rate_bit_s to {most:g} or less"):
        plan_rate(link, 1.2 * most, link.packet_bytes)


def test_a_stream_is_planned_from_its_own_frames():
    line = plan_stream(LINKS["serial-9600"], range(0, 3600, 30), [30] * 120, 3600)
    assert "air time 0.10 % (3.8 s an hour)" in line
    with pytest.raises(IonocastError, match="max_frame_bytes=51"):
        plan_stream(LINKS["lora-sf12"], [0, 30], [30, 52], 3600)


def test_bursts_that_would_go_stale_are_counted_or_refused():
    def plan(*bursts):
        times_s = [3600 * hour for hour, frames in enumerate(bursts) for _ in range(frames)]
        return plan_stream(LINKS["lora-sf12"], times_s, [51] * len(times_s), 3600 * len(bursts))

    assert "dropped" not in plan(3, 3, 3, 3)
    assert "1 of 13 frames would wait over 120 s" in plan(3, 4, 3, 3)
    with pytest.raises(IonocastError, match=r"bursts do not fit .* 6 of 12 frames"):
        plan(9, 1, 1, 1)


@pytest.mark.parametrize("values", [{"duty_percent": 0}, {"bit_s": float("nan")}, {"spreading_factor": 6}])
def test_impossible_links_are_refused(values):
    with pytest.raises(IonocastError, match="out of range"):
        Link(**values)


def test_a_packet_radio_is_busy_for_the_serial_line_too():
    pacer = Pacer(LINKS["lora"])
    pacer.sent(222, 0.0)
    assert pacer.ready_s(13) == pytest.approx(
        0.2313 + 0.3484, abs=0.001
    )  # 2220 bits at 9600 baud, then the air
    assert LINKS["serial-9600"].busy_s(96) == pytest.approx(0.1)
    assert capacity_bit_s(Link(spreading_factor=7, baud=1200), 222) < 960  # what the line alone carries


def test_the_dwell_time_limits_the_packet():
    for name in ("lora-915", "lora-915-sf9"):
        assert LINKS[name].air_time_s(LINKS[name].packet_bytes + 13) <= 0.4
    assert replace(LINKS["lora-sf9"], dwell_s=0.4).within_dwell().packet_bytes == 66
    assert "over the 0.4 s of US915" in plan_rate(LINKS["lora-sf9"], 5, 115)
    with pytest.raises(IonocastError, match="over the dwell time"):
        replace(LINKS["lora-sf12"], dwell_s=0.4).within_dwell()
    with pytest.raises(IonocastError, match="packets hold 58"):
        plan_rate(LINKS["e32"], 5, 59)


def test_the_e32_is_counted_as_captures_show_it():
    def captured_s(size_bytes):  # Semtech's formula at SF11; 500 kHz is four times as fast as 125
        return Link(spreading_factor=11).air_time_s(2 * size_bytes + 12) / 4

    assert captured_s(58) == pytest.approx(0.677, abs=0.001)
    for size_bytes in range(13, 59):
        assert 0 <= LINKS["e32"].air_time_s(size_bytes) - captured_s(size_bytes) < 0.02
    with pytest.raises(IonocastError, match="does not fit"):
        plan_rate(LINKS["e32"], 10, 58)


def test_a_modem_on_one_channel_is_warned_of_what_it_sends_within_20_s():
    def plan(*times_s):
        return plan_stream(LINKS["lora-915"], times_s, [222] * len(times_s), 3600)

    assert "must hop between channels, since frames may take 0.70 s" in plan(0, 30, 49, 90)
    assert "hop" not in plan(0, 30, 51, 90)
    assert "must hop" in plan_rate(LINKS["lora-915"], 30, 222)
    assert "hop" not in plan_rate(LINKS["lora"], 30, 222)
