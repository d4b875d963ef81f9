"""The import rules, and the public names."""

import ast
import subprocess
import sys
from importlib import import_module

import pytest

import ionocast
from tests.support import ROOT

MAY_IMPORT = {
    "formats": set(),
    "generator": {"formats"},
    "firmware_sim": {"formats"},
    "ionocast": {"formats", "generator", "firmware_sim"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_those_below_it(package):
    ours = {*MAY_IMPORT, "tests", "benchmarks"} - {package}
    found = {name: path for path in (ROOT / package).rglob("*.py") for name in imported(path) if name in ours}
    assert found.keys() == MAY_IMPORT[package], found


def test_programs_and_type_checkers_see_the_same_names():
    tree = ast.parse((ROOT / "ionocast/__init__.py").read_text(encoding="utf-8"))
    starred = [n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and n.names[0].name == "*"]
    typed = {name for module in starred for name in import_module(module).__all__}
    assert typed | {"IonocastError"} == set(ionocast.__all__)


def test_help_loads_no_heavy_library():
    code = "import sys, ionocast.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "scipy", "matplotlib", "construct"} & set(loaded.split())
