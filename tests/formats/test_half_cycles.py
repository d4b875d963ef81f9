"""The flag that a phase may be half a cycle off, through every reader and the RINEX writer."""

from dataclasses import replace

import hatanaka
import numpy as np
import pytest

from formats.gnss.ephemerides import Navigation
from formats.raw.log import read_log
from formats.rinex.observations import read_observations
from formats.rinex.writing import observation_epochs, observation_header
from generator.orbits import Orbits
from generator.pseudoranges import open_signals
from tests import ubx
from tests.formats.rinex_samples import START_S, record, rinex2, value
from tests.formats.test_rtcm import made_up
from tests.raw_logs import msm7


def rows_of(flags, name="L1C"):
    return np.flatnonzero(flags.get(name, [])).tolist()


def test_ublox_and_msm_give_the_flag_and_lose_lock_where_it_changes():
    raw = b"".join(
        ubx.rawx(START_S + at, [ubx.measurement(5, status=status)]) for at, status in enumerate([3, 3, 7, 15])
    )
    seen = read_log(raw, "a").observations
    assert (rows_of(seen.half_cycle), rows_of(seen.lock_lost)) == ([0, 1], [2, 3])
    assert open_signals(seen, Orbits(Navigation())).half_cycle.tolist() == [True, True, False, False]
    assert rows_of(seen.rows(slice(2, None)).joined(seen.rows(slice(1, 2))).half_cycle) == [0]

    messages = b"".join(msm7(START_S + at, [5], half_cycle=at < 2) for at in range(4))
    seen = read_log(messages, "a", near_s=START_S).observations
    assert (rows_of(seen.half_cycle), rows_of(seen.lock_lost)) == ([0, 1], [2])


@pytest.mark.parametrize("pack", [bytes, hatanaka.rnx2crx])
def test_rinex_3_keeps_the_flag(tmp_path, pack):
    sent = made_up(epochs=5)
    sent = replace(sent.rows(sent.sat == 5), half_cycle={"L1C": np.array([0, 1, 1, 0, 0], bool)})
    signals = {0: ["C1C", "L1C"]}
    text = observation_header(sent, signals, 30, []) + observation_epochs(sent, signals)
    (tmp_path / "a.rnx").write_bytes(pack(text))
    seen = read_observations(tmp_path / "a.rnx")
    assert (rows_of(seen.half_cycle), rows_of(seen.lock_lost)) == ([1, 2], [1, 3])


def test_in_rinex_2_the_bit_reverses_the_wavelength_factor(tmp_path):
    factors = [record(text, "WAVELENGTH FACT L1/2") for text in ("     1     1", "     1     2     1   G12")]
    text = rinex2(*factors)
    for epoch, prn, field in ((0, 1, 1), (2, 12, 3)):
        text = text.replace(b"%.3f " % value(epoch, prn, field), b"%.3f2" % value(epoch, prn, field))
    (tmp_path / "a.21o").write_bytes(text)
    seen = read_observations(tmp_path / "a.21o")
    assert (rows_of(seen.half_cycle), rows_of(seen.half_cycle, "L2W")) == ([0], [1, 3])
