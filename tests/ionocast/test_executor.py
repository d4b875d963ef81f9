import logging
import os
import pty
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from formats.errors import IonocastError, notes
from generator.engine import replay_many
from generator.settings import Settings
from ionocast import executor
from ionocast.executor import Executor
from ionocast.inputs import gather
from ionocast.simulation import simulate
from tests.networks import same_network, some_epochs
from tests.streams import network
from tests.support import need_module, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three stations over midnight, one with a cut file."""
    folder = tmp_path_factory.mktemp("network")
    simulate(folder, stations=3, hours=0.5, systems="G", start="2024-03-23T23:45", truth=False)
    (folder / "S002.rnx").write_text(some_epochs(folder / "S002.rnx", slice(50))[:-40])
    return folder


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with need_module("distributed").LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["workers", "scheduler"])
def elsewhere(request):
    return (
        {"workers": 2} if request.param == "workers" else {"scheduler": request.getfixturevalue("scheduler")}
    )


def own_notes(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "ionocast"]


def test_rows_and_notes_are_the_same_everywhere(folder, elsewhere, caplog, monkeypatch):
    monkeypatch.chdir(folder)  # a cluster's workers run in another folder
    here = gather(".").slant_tec(workers=1)
    (note,) = own_notes(caplog)
    assert same_network(gather(".").slant_tec(**elsewhere), here)
    assert len(own_notes(caplog)) == 2 and own_notes(caplog)[1].endswith(note)


def test_generate_gives_the_same_bytes_on_a_cluster(folder, scheduler, tmp_path):
    run("generate", folder, "-o", tmp_path / "here", "--workers", 1)
    run("generate", folder, "-o", tmp_path / "there", "--scheduler", scheduler)
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()


def test_jobs_run_elsewhere_and_report_in_order(elsewhere, caplog):
    def job(number):
        notes.info(f"job {number}")
        if number == 8:
            raise IonocastError("eight is wrong")
        return number, os.getpid()

    caplog.set_level(logging.INFO, "ionocast")
    with Executor(**elsewhere) as pool:
        numbers, processes = zip(*pool.map(job, range(8)), strict=True)
        with pytest.raises(IonocastError, match="eight is wrong"):
            list(pool.map(job, [8]))
    assert numbers == tuple(range(8)) and os.getpid() not in processes
    assert own_notes(caplog) == [f"job {number}" for number in range(8)]


def test_a_worker_that_dies_gets_a_message():
    with Executor(2) as pool, pytest.raises(IonocastError, match="a worker stopped"):
        list(pool.map(os._exit, [1, 1]))


def test_the_workers_of_a_killed_process_end():
    script = """
import os, time
from ionocast.executor import Executor
with Executor(workers=2) as executor:
    list(executor.map(time.sleep, [0.5, 0.5]))
    executor.start(time.sleep, 400)
    time.sleep(1)
    os.kill(os.getpid(), 9)
"""
    # The workers share its output, so this returns only when they have ended too.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300).returncode == -9


def test_encoding_in_a_second_process_gives_the_same_bytes():
    net = network()
    settings = [Settings(), Settings(model="kriging", rate_bit_s=8)]
    with Executor(workers=2) as executor:
        aside = replay_many(settings, net.orbits, net.stations, executor.start)
    assert aside == net.streams(*settings)


@pytest.mark.parametrize(
    ("arguments", "cause"), [({"workers": 0}, "out of range"), ({"workers": 2, "scheduler": "x"}, "give one")]
)
def test_wrong_arguments(arguments, cause):
    with pytest.raises(IonocastError, match=cause):
        Executor(**arguments)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    need_module("distributed")
    monkeypatch.setattr(executor, "_CONNECT_S", 0.3)
    with socket.socket() as own:  # bound, so that the port is nobody else's, and not listening
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(IonocastError, match="no Dask scheduler answers"), Executor(scheduler=address):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(IonocastError, match=r"\.\[dask\]"), Executor(scheduler="unused"):
        pass


def test_progress_shows_on_a_terminal_and_nowhere_else(folder):
    command = [sys.executable, "-c", f"import ionocast; ionocast.gather({str(folder)!r}).slant_tec()"]
    assert b"Reading" not in subprocess.run(command, capture_output=True, check=True).stderr
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}), suppress(OSError):
        os.close(theirs)
        while piece := os.read(ours, 4096):
            shown += piece
    os.close(ours)
    assert b"Reading 2024-03-23" in shown
