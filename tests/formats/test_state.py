import signal
import subprocess
import sys

import numpy as np
import pytest

from formats.errors import IonocastError
from formats.state import MAGIC, load_state, save_state

STATE = {
    "matrix": np.arange(6.0).reshape(2, 3).T,
    "count": np.array(3),
    "names": np.array(["A", "ÉB"]),
    "no": np.zeros((0, 2)),
}


@pytest.fixture
def path(tmp_path):
    save_state(tmp_path / "state", STATE)
    return tmp_path / "state"


def test_arrays_come_back(path):
    back = load_state(path)
    assert back.keys() == STATE.keys()
    for name, array in STATE.items():
        np.testing.assert_array_equal(back[name], array, strict=True)
    assert load_state(path.with_name("absent")) is None


@pytest.mark.parametrize(
    "damage", [lambda c: b"", lambda c: c[:-1], lambda c: c[:-1] + b"?", lambda c: bytes(len(c))]
)
def test_a_damaged_file_is_reported_and_kept(path, damage, caplog):
    content = damage(path.read_bytes())
    for name in ("state.damaged", "state.damaged1"):
        path.write_bytes(content)
        assert load_state(path) is None
        assert not path.exists()
        assert path.with_name(name).read_bytes() == content
        assert f"set aside as {name}," in caplog.text


def test_a_newer_version_is_refused_and_left_alone(path):
    content = bytearray(path.read_bytes())
    content[len(MAGIC)] = 2
    path.write_bytes(content)
    with pytest.raises(IonocastError, match="version 2, from a newer ionocast"):
        load_state(path)
    assert path.read_bytes() == content


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_the_old_state(path):
    script = (
        "import os, sys; from formats.state import save_state;"
        "os.fsync = lambda _: os.kill(os.getpid(), 9); save_state(sys.argv[1], {'count': 4})"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert len(list(path.parent.iterdir())) == 2
    assert load_state(path)["count"] == 3
    assert list(path.parent.iterdir()) == [path]
