"""The docs' examples run, their links lead somewhere, and the reference is whole.

A page's ``sh`` and ``python`` blocks run in order, among the files that start.md makes.
Other kinds of block are only shown.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import ionocast
from benchmarks.tables import publish
from ionocast.cli.main import app
from tests.support import ROOT, need_tool

PAGES = [ROOT / "README.md", *sorted([*(ROOT / "formats").rglob("*.md"), *(ROOT / "docs").glob("*.md")])]
START = ROOT / "docs/start.md"
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return [(kind, code) for kind, code in BLOCK.findall(text_of(page)) if kind in ("sh", "python")]


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", text_of(page)))
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    run_examples(START, folder := tmp_path_factory.mktemp("start"))
    return folder


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p) and p != START], ids=lambda page: page.name)
def test_the_examples_run(page, first_run, tmp_path):
    run_examples(page, shutil.copytree(first_run, tmp_path / "page"))


def run_examples(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for kind, code in examples(page):
        for tool in re.findall(r"(?m)^(cmake|cc|rnx2rtkp|openssl)\b", code):
            need_tool(tool)
        command = [need_tool("bash"), "-eo", "pipefail"] if kind == "sh" else [sys.executable]
        result = subprocess.run(
            [*command, "-c", code],
            cwd=folder,
            env=os.environ | {"PATH": path},
            capture_output=True,
            timeout=600,
        )
        assert result.returncode == 0, f"{code}\n{result.stderr.decode()}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_table_is_left_empty(page):
    text = BLOCK.sub("", text_of(page))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    assert not re.search(r"<!-- (?!end)[^>]*-->\s*<!-- end", text)


def test_a_benchmark_replaces_its_table_and_nothing_else(tmp_path):
    page, other = tmp_path / "page.md", "<!-- end -->\nProse.\n<!-- measured: b -->\nkept\n<!-- end -->\n"
    page.write_text(f"Title\n<!-- measured: a -->\nold\n{other}")
    for _ in range(2):
        publish(page, a=[["x"], [1]])
        assert text_of(page) == f"Title\n<!-- measured: a -->\n\n| x |\n| --- |\n| 1 |\n\n{other}"


def test_the_reference_has_every_public_name_and_command():
    text = text_of(ROOT / "docs/api.md")
    assert not [name for name in ionocast.__all__ if not re.search(rf"`{name}\b", text)]
    assert not [name for name in get_command(app).commands if f"`ionocast {name}" not in text]


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"(?m)^python3 .*pytest.*", text_of(ROOT / "README.md"))
    assert command in text_of(ROOT / ".ci/run")
