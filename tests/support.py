"""What tests in several folders need."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"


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
