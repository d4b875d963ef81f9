"""The project installs from a wheel, an sdist and a git URL, and runs away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, missing, need_module, need_tool

CHECK = """
import sys
from pathlib import Path
import firmware_sim._native, formats, generator, ionocast
for module in (firmware_sim._native, formats, generator, ionocast):
    assert Path(module.__file__).is_relative_to(sys.argv[1]), module
ionocast.simulate("sim", stations=1, hours=0.2, systems="G", rover="walk", rover_minutes=3)
track = ionocast.locate("sim/rover/rover.ubx", ionocast.generate("sim/stations"))
assert ionocast.score(track, truth="sim/rover/truth.csv", report="report.html").tracks[0].rms_3d_m < 3
assert any(path.name == "ionocast.h" for path in ionocast.write_firmware("kit"))
"""


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of its own with what git tracks here, so that nothing built in the checkout can help."""
    git, folder = need_tool("git"), tmp_path_factory.mktemp("source")
    if not (ROOT / ".git").exists():
        missing("this is no git checkout")
    for name in call(git, "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = "-c", "user.name=ionocast", "-c", "user.email=ionocast@example.invalid"
    for arguments in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        call(git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def built(source, tmp_path_factory):
    """The wheel is built from the sdist."""
    need_module("build")
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source, cwd=folder)
    return folder


@pytest.mark.parametrize("kind", ["*.whl", "*.tar.gz", "git"])
def test_it_installs_and_runs_elsewhere(kind, source, built, tmp_path):
    site = tmp_path / "site"
    what = f"git+{source.as_uri()}" if kind == "git" else next(built.glob(kind))
    options = "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--target", site
    call(sys.executable, "-m", "pip", "install", *options, what, cwd=tmp_path)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    call(sys.executable, "-c", CHECK, site, **away)
    assert "evaluate" in call(site / "bin/ionocast", "--help", **away)
