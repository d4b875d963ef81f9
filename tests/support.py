"""What tests in several folders need."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
PATIENCE_S = 300
"""How long a test waits for what must happen. It only ends a hang, so no load may reach it."""


def missing(reason):
    """Skip on a user's machine; fail in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def need_tool(name):
    return shutil.which(name) or missing(f"{name} is not installed")


def need_module(name):
    try:
        return import_module(name)
    except ImportError:
        missing(f"the Python package {name} is not installed")


def assert_alike(one, other, where=""):
    """Arrays, or nested dicts and lists, are equal but for rounding, which differs between processors."""
    if isinstance(one, dict):
        assert one.keys() == other.keys(), where
        for key in one:
            assert_alike(one[key], other[key], f"{where}/{key}")
    elif isinstance(one, list | tuple):
        assert len(one) == len(other), where
        for index, pair in enumerate(zip(one, other, strict=True)):
            assert_alike(*pair, f"{where}/{index}")
    elif np.asarray(one).dtype.kind == "f":
        np.testing.assert_allclose(one, other, rtol=1e-12, atol=1e-6, err_msg=where)
    else:
        np.testing.assert_array_equal(one, other, err_msg=where)


def run(*arguments, check=True, **options):
    """Run the command as a user would. No outcome may be a traceback."""
    command = [sys.executable, "-m", "ionocast", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert not check or result.returncode == 0, result.stderr
    return result


def refusal(*arguments, **options):
    """The message of a command that must fail."""
    result = run(*arguments, check=False, **options)
    assert result.returncode != 0, result.stdout
    return result.stderr
