"""Single-point fixes by unchanged RTKLIB, for tests and benchmarks."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.support import need_tool

_SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}


def fixes(observations, *navigation, ionosphere="brdc", systems="G"):
    """Rows of GPS time, x, y, z and satellites used. ``ionosphere`` is an RTKLIB option or an IONEX path."""
    options = {
        "pos1-posmode": "single",
        "pos1-elmask": 10,
        "pos1-tropopt": "saas",
        "pos1-navsys": sum(_SYSTEM_BITS[letter] for letter in systems),
        "pos1-ionoopt": "ionex-tec" if isinstance(ionosphere, Path) else ionosphere,
        "file-ionofile": ionosphere if isinstance(ionosphere, Path) else "",
        "out-solformat": "xyz",
        "out-timeform": "tow",
    }
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "rtklib.conf"
        config.write_text("".join(f"{name}={value}\n" for name, value in options.items()))
        command = [need_tool("rnx2rtkp"), "-k", config, observations, *navigation]
        text = subprocess.run(command, capture_output=True, text=True, check=True, timeout=600).stdout
    rows = np.array([line.split()[:7] for line in text.splitlines() if line[0] != "%"], float).reshape(-1, 7)
    return np.column_stack([rows[:, 0] * 604_800 + rows[:, 1], rows[:, 2:5], rows[:, 6]])


def error_m(rows, true_ecef_m):
    """The 3-D RMS of fixes."""
    return float(np.sqrt(np.mean(np.sum((rows[:, 1:4] - true_ecef_m) ** 2, axis=1))))
