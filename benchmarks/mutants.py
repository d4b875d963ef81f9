"""Plant small faults at random, one at a time, and see whether the related tests notice.

    python -m benchmarks.mutants [--seed 1] [--cap 15] [--tree FOLDER] [--list] [NUMBER ...]

The faults go into a temporary copy of the tree, which has no real data beside it. A mutant counts as caught
only if the test that failed passes without it. One that outlives the cap of CPU seconds counts as survived,
even if it makes a test hang, so the share is a lower bound. The same seed and sources give the same mutants,
whatever the tests are. It needs fork and cc.
"""

import argparse
import ast
import compileall
import os
import random
import re
import runpy
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pytest

AREAS = {  # how many to draw, and from where
    "generator": (28, r"generator/(?!methods/).*\.py"),
    "locating": (8, r"ionocast/locating/.*\.py"),
    "bridges": (10, r"ionocast/bridges/.*\.py"),
    "C": (16, r"firmware_sim/(c|bridge)/\w+\.c"),
    "engine": (12, r"firmware_sim/position/\w+\.c"),
}


def under(folder: str, names: str) -> list[str]:
    return [f"tests/{folder}/test_{name}".replace(":", ".py::test_") for name in names.split()]


ENGINE = "engine:one_station engine:the_sigma engine:the_delay engine:a_faulty engine:a_restored engine:a_"
# The first source prefix that fits gives the beginnings of test names, the cheapest and likeliest first.
RELATED = {
    "generator/bases": under("generator", "bases engine:one_station encoder engine:any_place"),
    "generator/carrier": under("generator", "carrier"),
    "generator/encoder/carrier": under("generator", "carrier"),
    "generator/encoder/b": under("generator", "carrier encoder"),
    "generator/ranges/lone": under("generator", "moves"),
    "generator/ranges/survey": under("generator", "moves ranges"),
    "generator/ranges/t": under("generator", "moves:time ranges:one_satellite"),
    "generator/encoder/plan": under("generator", "encoder:revisions engine:one_station encoder"),
    "generator/pseudoranges": under("generator", "orbit_models ranges"),
    "generator/encoder/range": under("generator", "ranges encoder guard"),
    "generator/encoder/vertical": under("ionocast/methods", "vertical_streams"),
    "generator/encoder": under("generator", f"engine:one_station encoder {ENGINE} guard"),
    "generator/guard": under("generator", "evidence:a_raised guard evidence engine"),
    "generator/ionosphere/gaussian": under("generator", f"gaussian evidence {ENGINE}"),
    "generator/ionosphere/lags": under("generator", f"lags {ENGINE}"),
    "generator/ionosphere/migration": under("golden", "released_state"),
    "generator/ionosphere/biases": under("generator", f"engine:a_station_that {ENGINE} engine"),
    "generator/orbits": under("generator", "orbit_models orbits broadcast ranges"),
    "generator/quality/station_screen": under("generator", "evidence:a_station station_screen engine:a_bad"),
    "generator/quality": under("generator", "evidence station_screen engine:a_bad guard engine:a_ ranges"),
    "generator/range": under("generator", "evidence:a_satellite evidence:galileo ranges guard"),
    "generator/slant": under("generator", "slant station_screen engine:one_station"),
    "generator": under("generator", f"evidence {ENGINE} engine ranges slant guard"),
    "ionocast/locating/live": under("ionocast/locating", "long_runs live locate"),
    "ionocast/locating/choices": under("ionocast/locating", "locate positioning"),
    "ionocast/locating/files": under("ionocast/locating", "locate live"),
    "ionocast/locating/writing": under("ionocast/locating", "locate live"),
    "ionocast/locating": under("ionocast/locating", "positioning locate live"),
    "ionocast/bridges/carrier": under("ionocast/bridges", "real_phase carrier base"),
    "ionocast/bridges/base": under("ionocast/bridges", "base live"),
    "ionocast/bridges/live": under("ionocast/bridges", "waiting live dgps base"),
    "ionocast/bridges/addresses": under("ionocast/bridges", "live"),
    "ionocast/bridges": under("ionocast/bridges", "dgps base live c_bridge"),
    "firmware_sim/position/ionocast_position_ud": under("firmware_sim", "ud"),
    "firmware_sim/position": under("ionocast/locating", "integers positioning honest_sigma corrections_used"),
    "firmware_sim/bridge": under("ionocast/bridges", "c_bridge"),
    "firmware_sim/c/ionocast_check": under("firmware_sim", "sanitised"),  # only these builds assert
    "firmware_sim/c/ionocast_reception": under("ionocast", "range_correction")
    + under("firmware_sim", "helpers")
    + under("ionocast/kit", "misuse"),
    "firmware_sim/c": [
        *under("golden", "release1_vectors"),
        *under("vectors", "vectors:the_shipped"),
        *under("firmware_sim", "answers epochs ranges_and_phase link handover fixed_point helpers"),
    ],
}
PRELOADED = "numpy scipy.linalg scipy.special scipy.stats scipy.interpolate construct hypothesis typer cffi"
SWAPS = {"+": "-", "-": "+", "+=": "-=", "-=": "+=", "==": "!=", "!=": "=="}
SWAPS |= {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
OPPOSITES = {ast.Add: ast.Sub, ast.Eq: ast.NotEq, ast.Lt: ast.GtE, ast.Gt: ast.LtE}
OPPOSITES |= {other: one for one, other in OPPOSITES.items()}
C_TOKEN = re.compile(
    rb"/\*.*?\*/|//[^\n]*|^#(?:\\\n|[^\n])*|\"(?:\\.|[^\"])*\"|'(?:\\.|[^'])*'"
    rb"|\w+|->|\+\+|--|<<=?|>>=?|&&|\|\||[-+<>=!]=|\S",
    re.DOTALL | re.MULTILINE,
)

Edit = tuple[int, int, str]  # the first byte, the byte after the last, and what stands there instead


class Mutant(NamedTuple):
    area: str
    path: str
    edit: Edit

    def applied(self, source: bytes) -> bytes:
        start, end, text = self.edit
        return source[:start] + text.encode() + source[end:]

    def described(self, source: bytes) -> str:
        start, end, text = self.edit
        line, column = source.count(b"\n", 0, start) + 1, start - source.rfind(b"\n", 0, start)
        return f"{self.path}:{line}:{column} `{' '.join(source[start:end].decode().split())}` to `{text}`"


def changed_forms(node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.UnaryOp(op=ast.USub() | ast.Not() | ast.Invert()):
            yield node.operand
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            yield ast.BinOp(node.left, OPPOSITES[type(node.op)](), node.right)
        case ast.AugAssign(op=ast.Add() | ast.Sub()):
            yield ast.AugAssign(node.target, OPPOSITES[type(node.op)](), node.value)
        case ast.Compare(ops=[op]) if type(op) in OPPOSITES:
            yield ast.Compare(node.left, [OPPOSITES[type(op)]()], node.comparators)
        case ast.BinOp(op=ast.BitAnd()):
            yield from (node.left, node.right)
        case ast.BoolOp():
            for dropped in node.values:
                yield ast.BoolOp(node.op, [value for value in node.values if value is not dropped])


def python_edits(source: bytes) -> Iterator[Edit]:
    line_starts = [0, 0, *(found.end() for found in re.finditer(b"\n", source))]
    for node in ast.walk(ast.parse(source)):
        for form in changed_forms(node):
            text = ast.unparse(form) if isinstance(form, ast.stmt) else f"({ast.unparse(form)})"
            start = line_starts[node.lineno] + node.col_offset
            yield start, line_starts[node.end_lineno] + node.end_col_offset, text


def c_edits(source: bytes) -> Iterator[Edit]:
    for found in C_TOKEN.finditer(source):
        token = found[0].decode()
        if token in SWAPS:
            yield *found.span(), SWAPS[token]
        elif token == "!":
            yield *found.span(), ""
        elif token == "||":  # drops the condition that follows
            yield *found.span(), "|| 0 &&"


def drawn(tree: Path, seed: int) -> list[Mutant]:
    """Every possible edit in an area is equally likely."""
    paths = sorted(path.relative_to(tree).as_posix() for path in tree.rglob("*") if path.is_file())
    mutants = []
    for area, (count, pattern) in AREAS.items():
        edits = c_edits if area in ("C", "engine") else python_edits
        sources = [path for path in paths if re.fullmatch(pattern, path)]
        every = [Mutant(area, path, edit) for path in sources for edit in edits((tree / path).read_bytes())]
        mutants += sorted(random.Random(f"{seed} {area}").sample(every, count))
    return mutants


class Run:
    """A pytest plugin that orders the tests, holds the cap between them, and writes down the outcome."""

    def __init__(self, names: list[str], cap_s: float, outcome: Path) -> None:
        self.names, self.cap_s, self.outcome, self.passed = names, cap_s, outcome, 0

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        related = (item for name in self.names for item in items if item.nodeid.startswith(name))
        items[:] = dict.fromkeys(related)
        self.count = len(items)

    def pytest_runtest_logreport(self, report: pytest.TestReport | pytest.CollectReport) -> None:
        if report.failed:
            self.outcome.write_text(f"caught by {report.nodeid}")
            pytest.exit("caught")
        if report.when == "call":
            self.passed += report.passed
            self.outcome.write_text(f"outlived the cap, after {self.passed} of {self.count} tests")
            if sum(os.times()[:4]) > self.cap_s:
                pytest.exit("the cap")

    pytest_collectreport = pytest_runtest_logreport

    def pytest_sessionfinish(self, exitstatus: int) -> None:
        if exitstatus == pytest.ExitCode.OK:
            self.outcome.write_text(f"survived {self.passed} tests")


def tested(names: list[str], cap_s: float) -> str:
    """The tests' outcome in a forked process, which has the libraries loaded but none of the project."""
    outcome = Path("outcome.txt").resolve()
    outcome.write_text("outlived the cap, in the first test")
    files = {name.partition("::")[0].removesuffix(".py") + ".py" for name in names}
    if not (child := os.fork()):
        try:
            os.setsid()
            signal.setitimer(signal.ITIMER_PROF, 1.5 * cap_s)  # a test that spins
            signal.alarm(round(8 * cap_s))  # a test that waits
            for descriptor in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            options = "--assert=plain", "--tb=no", "-p", "no:cacheprovider", "--basetemp=scratch"
            pytest.main([*options, *sorted(filter(os.path.exists, files))], [Run(names, cap_s, outcome)])
        finally:
            os._exit(0)
    ending = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    with suppress(ProcessLookupError):
        os.killpg(child, signal.SIGKILL)  # commands that its tests left running
    if -ending in (signal.SIGSEGV, signal.SIGFPE, signal.SIGABRT, signal.SIGBUS):
        return "caught as a crash"
    return outcome.read_text()


def build_receiver(*changed: str) -> None:
    """Compile the changed C files, or at first all of them, and link the host's receiver."""
    builder = runpy.run_path("firmware_sim/host/extension.py")["builder"]
    settings = builder._assigned_source[3]
    if not changed:
        builder.emit_c_code("native.c")
        changed = "native.c", *settings["sources"]
    includes = [f"-I{folder}" for folder in (*settings["include_dirs"], sysconfig.get_path("include"))]
    macros = [f"-D{name}={value}" for name, value in settings["define_macros"]]
    subprocess.run(["cc", "-c", "-O1", "-fPIC", "-w", *includes, *macros, *changed], check=True)
    subprocess.run(["cc", "-shared", "-o", "firmware_sim/_native.abi3.so", *Path().glob("*.o")], check=True)


def planted(path: str, source: bytes) -> None:
    Path(path).write_bytes(source)
    if path.startswith(("firmware_sim/c/", "firmware_sim/position/")):
        build_receiver(path)
    elif path.endswith(".py"):
        compileall.compile_file(path, force=True, quiet=2)


def judged(mutant: Mutant, cap_s: float, sound: set[str]) -> str:
    """``sound`` collects the tests that were seen to pass with no fault planted."""
    source = Path(mutant.path).read_bytes()
    planted(mutant.path, mutant.applied(source))
    outcome = tested(next(RELATED[start] for start in RELATED if mutant.path.startswith(start)), cap_s)
    planted(mutant.path, source)
    test = outcome.removeprefix("caught by ")
    if test != outcome and test not in sound:
        if tested([test], 4 * cap_s).startswith("caught"):
            return f"not judged: {test} fails without it"
        sound.add(test)
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("numbers", nargs="*", type=int, help="only these of the drawn mutants")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cap", type=float, default=15, help="CPU seconds for one mutant")
    parser.add_argument("--tree", type=Path, default=Path(__file__).parent.parent, help="a built checkout")
    parser.add_argument("--list", action="store_true", help="show the mutants and run nothing")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        tree = shutil.copytree(
            options.tree, Path(folder, "tree"), ignore=shutil.ignore_patterns(".*", "build")
        )
        mutants = dict(enumerate(drawn(tree, options.seed), 1))
        os.chdir(tree)
        sys.path[0] = os.environ["PYTHONPATH"] = str(tree)
        os.environ |= {"CI": "false", "OPENBLAS_NUM_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        if not options.list:
            for name in PRELOADED.split():
                import_module(name)
            build_receiver()
        tried, caught, sound = Counter[str](), Counter[str](), set[str]()
        for number in options.numbers or mutants:
            mutant = mutants[number]
            print(number, mutant.described(Path(mutant.path).read_bytes()), flush=True)
            if not options.list:
                before_s, outcome = sum(os.times()[:4]), judged(mutant, options.cap, sound)
                print(f"    {outcome} ({sum(os.times()[:4]) - before_s:.0f} s)", flush=True)
                tried[mutant.area] += 1
                caught[mutant.area] += outcome.startswith("caught")
        for area, count in tried.items():
            print(f"{area}: {caught[area]} of {count} caught")


if __name__ == "__main__":
    main()
