"""Real stations over the air, scored at one that is held out."""

import numpy as np
import pytest

from formats.errors import IonocastError
from formats.message import scan
from generator.settings import Settings
from ionocast import generate, receive
from tests.air import HeldOut, from_logs, intact, over_the_air, restart_errors_tecu, spoiled


@pytest.fixture(scope="module")
def held_out(data):
    return HeldOut(data / "nl-2021-001", "ZEGV", hours=3)


@pytest.fixture(scope="module")
def streams(held_out):
    return held_out.streams(Settings(), Settings(max_frame_bytes=51))


@pytest.fixture(scope="module")
def mounts(held_out):
    return held_out.mounts()


def test_caster_to_receiver_scores_as_the_files_do(held_out, mounts, streams, tmp_path):
    heard, status = over_the_air(mounts, held_out.end_s - 240, tmp_path)
    file_tecu, _ = held_out.score(intact(streams[0]))
    air_tecu, availability = held_out.score(intact(heard))
    assert air_tecu == pytest.approx(file_tecu, rel=0.05)
    assert availability >= 0.99
    file_m, air_m = (held_out.position_m(intact(stream), code_only=True) for stream in (streams[0], heard))
    assert air_m == pytest.approx(file_m, rel=0.05) and air_m < 0.5
    assert (status["status"], status["lost"], status["frames"]) == ("ok", 0, len(scan(heard)))


def test_short_frames_with_a_fifth_spoiled(held_out, streams):
    frames = scan(streams[1])
    assert max(found.size for found in frames) <= 51
    clean_tecu, _ = held_out.score(intact(streams[1]))
    runs = [list(spoiled(frames, np.random.default_rng(seed))) for seed in range(5)]
    noisy_tecu, availability = np.mean([held_out.score(arrivals) for arrivals in runs], axis=0)
    assert availability >= 0.98
    assert clean_tecu != noisy_tecu <= 1.5 * clean_tecu
    noisy_m = np.mean([held_out.position_m(arrivals) for arrivals in runs])
    assert noisy_m <= 1.25 * held_out.position_m(intact(streams[1]))


def test_a_restart_goes_on_with_what_was_learned(held_out, mounts, tmp_path):
    """The span is short, and only the scored ionosphere is sent, for speed alone: an hour of the default
    stream keeps the same limit, but takes a minute."""
    saved_s, top = held_out.end_s - 7200, "[stream]\nranges = false\n"
    warm_tecu, cold_tecu = restart_errors_tecu(held_out, mounts, saved_s, tmp_path, 900, top)
    assert warm_tecu < 0.5 * cold_tecu


@pytest.mark.parametrize("log", ["streams/str2_netr9_msm4_20180712.rtcm3", "formats/rtcm/testglo.rtcm3"])
def test_broadcast_and_generate_agree_on_a_real_log(data, tmp_path, log):
    generate(data / log, tmp_path / "generated")
    from_logs([data / log], tmp_path)
    (*_, live), (*_, files) = receive(tmp_path / "sent"), receive(tmp_path / "generated")
    assert live.centre_deg == files.centre_deg
    assert live.stec_tecu == pytest.approx(files.stec_tecu, abs=2)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("streams/hiroshima_m8t_l1_20190529.rtcm3", "no satellite has phase on two frequencies"),
        ("streams/igs_ssr_4076_201.rtcm3", "no MSM4-7, 1004 or 1012 observations"),
    ],
)
def test_a_real_log_that_lacks_something_says_what(data, tmp_path, log, cause):
    with pytest.raises(IonocastError, match=cause):
        from_logs([data / log], tmp_path)
