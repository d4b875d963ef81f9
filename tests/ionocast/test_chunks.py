"""A receiver's files, read some epochs at a time, give what they give when read whole."""

import gzip
import tracemalloc
from dataclasses import replace
from itertools import pairwise

import hatanaka
import numpy as np
import pytest

import ionocast
from formats.gnss.ephemerides import Navigation
from formats.raw import survey
from formats.rinex.observations import chunks as rinex_chunks
from formats.rinex.writing import observation_epochs, observation_header
from formats.rtcm.writing import encode_station
from ionocast.inputs import logs
from ionocast.inputs.chunks import station_chunks
from ionocast.inputs.sorting import Problems
from tests import ubx
from tests.formats import rinex_samples
from tests.formats.test_rtcm import START_S, date_message, made_up

SIGNALS = {system: ["C2I", "L2I"] if system == 3 else ["C1C", "L1C"] for system in range(5)}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(survey, "PIECE_BYTES", 3000)
    monkeypatch.setattr(rinex_chunks, "PIECE_BYTES", 3000)
    monkeypatch.setattr(logs, "KEPT_BYTES", 0)


def rinex_epochs(seen):
    header = observation_header(seen, SIGNALS, 1, [])
    return [header] + [b">" + text for text in observation_epochs(seen, SIGNALS).split(b">")[1:]]


def rtcm_epochs(seen):
    return [date_message(START_S)] + [frames for _, frames in encode_station(seen, Navigation())]


def ubx_epochs(seen):
    return [b""] + [frames for _, frames in ubx.encode_receiver(seen, Navigation())]


FORMATS = pytest.mark.parametrize("epochs_of", [rinex_epochs, rtcm_epochs, ubx_epochs])


def chunks_of(folder, **files):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    found = ionocast.gather([folder / name for name in files])
    (station,) = found.stations
    return found, station_chunks(found._stations[station], Problems(), first_band=True)


def assert_same(chunks, whole):
    assert len(chunks) > 3
    assert all(one.time_s[-1] < other.time_s[0] for one, other in pairwise(chunks))
    seen = chunks[0].joined(*chunks[1:])
    assert (seen.time_s.tolist(), seen.sat.tolist()) == (whole.time_s.tolist(), whole.sat.tolist())
    for name in ("C1C", "L1C", "C2I"):
        np.testing.assert_allclose(seen.values[name], whole.values[name], rtol=0, atol=0.01)
    assert seen.lock_lost["L1C"].tolist() == whole.lock_lost["L1C"].tolist()


@FORMATS
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_chunks_add_up_to_the_file(tmp_path, epochs_of, pack):
    sent = made_up(epochs=90, step_s=5, slip_at=300)
    assert_same(list(chunks_of(tmp_path, a=pack(b"".join(epochs_of(sent))))[1]), sent)


def test_hatanaka_and_rinex_2_come_in_chunks(tmp_path):
    sent = made_up(epochs=90, slip_at=300)
    assert_same(list(chunks_of(tmp_path, a=hatanaka.rnx2crx(b"".join(rinex_epochs(sent))))[1]), sent)
    found, chunks = chunks_of(tmp_path, b=rinex_samples.rinex2(epochs=100))
    first, *rest = chunks
    assert rest and "C2W" not in first.values
    assert first.joined(*rest).values["L1C"].tolist() == found.observations("TEST").values["L1C"].tolist()


@FORMATS
def test_an_epoch_that_is_written_too_early_waits_for_its_time(tmp_path, epochs_of):
    sent = made_up(epochs=90, step_s=30)
    epochs = epochs_of(sent)
    epochs.insert(10, epochs.pop(80))
    assert_same(list(chunks_of(tmp_path, a=b"".join(epochs))[1]), sent)


def test_files_that_overlap_or_share_out_the_systems_are_merged(tmp_path):
    sent = made_up(epochs=120)
    gps, early = sent.sat < 64, sent.time_s < START_S + 2000
    parts = {"a": gps, "b": ~gps & early, "c": ~gps & (sent.time_s > START_S + 1500)}
    files = {name: b"".join(rinex_epochs(sent.rows(rows))) for name, rows in parts.items()}
    assert_same(list(chunks_of(tmp_path, **files)[1]), sent)


def test_damage_is_named_by_its_line_in_the_file(tmp_path, caplog):
    epochs = rinex_epochs(made_up(epochs=90))
    epochs[70] = epochs[70].replace(b"  0  5", b"  0  6")
    chunks = list(chunks_of(tmp_path, a=b"".join(epochs)[:-30])[1])
    line, last = (b"".join(epochs[:at]).count(b"\n") + 1 for at in (70, 90))
    assert sum(len(chunk.sat) for chunk in chunks) == 88 * 5
    assert f"line {line}: a damaged epoch" in caplog.text
    assert f"line {last}: the file ends inside an epoch; using the 88" in caplog.text


@FORMATS
def test_memory_does_not_grow_with_the_file(tmp_path, epochs_of):
    def peak_bytes(epochs):
        _, chunks = chunks_of(
            tmp_path, a=b"".join(epochs_of(replace(made_up(epochs, step_s=5), lock_lost={})))
        )
        tracemalloc.start()
        assert sum(len(chunk.sat) for chunk in chunks) == 5 * epochs
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(600) < 1.5 * peak_bytes(60)
