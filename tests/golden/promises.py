"""What a program can rely on, as lines of text. A break loses a released line; an addition only adds lines.

Each release's folder holds only what it added. To pin a new one, make its folder with any new inputs, add it
to ``RELEASES``, and run ``python -m tests.golden.promises``.
"""

import contextlib
import dataclasses
import importlib.util
import inspect
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import typer.main

import ionocast
from ionocast.cli.main import app

RELEASE = Path(__file__).parent / "release1"
RELEASE_1_1 = RELEASE.with_name("release1_1")
RELEASE_1_2 = RELEASE.with_name("release1_2")
RELEASES = RELEASE, RELEASE_1_1, RELEASE_1_2

# Users build these. The other classes are results, which may gain a field that has no default.
_BUILT_BY_USERS = {
    "Epoch",
    "Inputs",
    "Ionex",
    "Link",
    "Observations",
    "Ray",
    "Receiver",
    "Result",
    "Settings",
}
# These JSON objects are keyed by what is in the data, such as a station or a message number.
_KEYED_BY_DATA = {"files", "messages", "missing", "outputs", "refusals", "refused", "signals", "skipped"}
_REQUIRED = " is required"


def released(name, starting="", releases=RELEASES):
    lines = (line for release in releases for line in (release / f"{name}.txt").read_text().splitlines())
    return [line for line in lines if line.startswith(starting)]


def broken(released, today):
    """The released lines that are gone, and what released calls must now give that they did not."""
    released, today = set(released), set(today)
    lost = {line for line in released - today if not line.endswith(_REQUIRED)}
    demanded = {line for line in today - released if line.endswith(_REQUIRED)}
    return sorted(lost | {line for line in demanded if line.partition(":")[0] in released})


def python_lines(module=ionocast):
    """Each public name, constant, member, argument, position and default."""
    for name in dir(module):
        public = getattr(module, name)
        borrowed = name in ("array", "sha256")  # what the MicroPython receiver imports
        if name.startswith("_") or borrowed:
            continue
        yield name
        if isinstance(public, int):
            yield f"{name} = {public}"
        elif inspect.isfunction(public) or name in _BUILT_BY_USERS:
            yield from _argument_lines(name, public)
        if inspect.isclass(public):
            yield from _member_lines(name, public)


def _member_lines(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*dir(kind), *fields} - set(dir(Exception))):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from _argument_lines(f"{name}.{member}", method)


def _argument_lines(name, function):
    arguments = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for position, argument in enumerate(arguments, 1):
        subject = f"{name}: {argument.name}"
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{name}: takes more, {argument.kind.description}"
            continue
        if argument.kind is not argument.POSITIONAL_ONLY:
            yield f"{subject} goes by name"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{subject} is argument {position}"
        if argument.default is argument.empty:
            yield subject + _REQUIRED
        else:
            yield f"{subject} defaults to {_value(argument.default)}"


def _value(default):
    """30 and 30.0 are one default, and so are a path and its text."""
    if isinstance(default, float) and default.is_integer():
        default = int(default)
    return repr(str(default) if isinstance(default, Path) else default)


def micropython_lines(path):
    spec = importlib.util.spec_from_file_location("ionocast_receiver", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return python_lines(module)


def command_lines(root=None):
    """Each command, flag and default. The order of the positionals is held by `SESSION`, which runs them."""
    root = root or typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        title = f"ionocast {name}".strip()
        yield title
        positionals = [one for one in command.params if one.param_type_name == "argument"]
        for parameter in command.params:
            if parameter in positionals:
                spellings = [f"argument {positionals.index(parameter) + 1}"]
            else:
                spellings = parameter.opts
                yield from (f"{title}: {off} is a switch" for off in parameter.secondary_opts)
            for spelling in spellings:
                yield from _flag_lines(f"{title}: {spelling}", parameter)


def _flag_lines(subject, parameter):
    yield f"{subject} is a switch" if getattr(parameter, "is_flag", False) else f"{subject} takes a value"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{subject} may be repeated"
    yield subject + _REQUIRED if parameter.required else f"{subject} defaults to {_value(parameter.default)}"


def json_lines(subject, value, path=""):
    """The path of each key, and the type of what it holds."""
    if path:
        yield f"{subject}: {path}"
    if isinstance(value, dict):
        if path.rpartition(".")[2] not in _KEYED_BY_DATA:
            for key, inner in value.items():
                yield from json_lines(subject, inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from json_lines(subject, inner, f"{path}[]")
    elif value is not None:
        kind = (
            "true or false" if isinstance(value, bool) else "text" if isinstance(value, str) else "a number"
        )
        yield f"{subject}: {path} is {kind}"


def printed_lines(subject, text):
    """The keys of JSON Lines, or the columns of a CSV table."""
    if not text.startswith("{"):
        columns = text.partition("\n")[0].split(",")
        yield from (f"{subject}: column {number} is {name}" for number, name in enumerate(columns, 1))
        return
    for record in map(json.loads, text.splitlines()):
        kind = record.get("type") or record.get("kind")
        yield from json_lines(f"{subject} ({kind})" if isinstance(kind, str) else subject, record)


_DESCRIBED = (
    "network/S001.rnx.gz network/nav.rnx.gz map.21i.gz orbits.sp3 biases.bia biases.dcb coordinates.snx "
    "S001.rtcm3 polynomial.bin pivot.TEC vtec.csv rays.csv lora.toml state archive.zip"
)
_STREAMS = "polynomial.bin cap.bin trapezium.bin arcs.bin odd.bin"
_PASS = "network/nav.rnx.gz --site 50,8,400 --start 2024-03-20T09:00 --hours 0.5"

# A user's shell script. After `>` stands the table that a command writes; a bare `>` means what it prints.
SESSION = (
    *(f"info {name} --json >" for name in _DESCRIBED.split()),
    *(f"decode {name} >" for name in _STREAMS.split()),
    "decode signed.bin --key-file key.txt >",
    "delay polynomial.bin rays.csv >",
    "receive polynomial.bin --json >",
    "simulate -o made --stations 1 --hours 0.05 --systems G > made/truth.csv",
    "evaluate network --hold-out S001 --warm-up-s 600 --workers 1 --json >",
    "fit vtec.csv --degree 1 --json >",
    "fit checks.csv --degree 1 --json >",
    "fit checks.csv --model kriging --json >",
    "correlate vtec.csv --interval 600 --json >",
    "vtec network --preset published --workers 1 >",
    "vtec network --preset published --workers 1 --coordinates >",
    f"smooth {_PASS} >",
    f"smooth {_PASS} --json >",
    f"smooth {_PASS} --base 50.1,8,400 --double >",
    "correct polynomial.bin network/S001.rnx.gz network/nav.rnx.gz -o corrected.rnx",
    "export polynomial.bin --format klobuchar -o klobuchar.rnx",
    "broadcast every_key.toml --check",
    "broadcast lora.toml --check",
    "decode ranges.bin >",
    "delay ranges.bin rays.csv --for-phase >",
    "receive ranges.bin --sat G01 --json >",
    "locate network/S001.rnx.gz network/nav.rnx.gz --stream ranges.bin >",
    "bridge ranges.bin --module module.nmea --to file:sent.rtcm2 --json >",
    "broadcast ranges.bin --to file:replayed.bin --speed inf --status-file status.json > status.json",
    "decode carrier.bin >",
    "decode carrier_bursts.bin >",
    "receive carrier.bin --sat G01 --json >",
    "locate network/S001.rnx.gz network/nav.rnx.gz --stream carrier.bin -o track.csv > track.csv",
    "score track.csv --truth 50,8,400 --json >",
    "evaluate network --hold-out S001 --warm-up-s 600 --workers 1 --solver locate --json >",
)


def copy_inputs(folder):
    for source in (*(release / "inputs" for release in RELEASES), RELEASE.parent / "format1"):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    return folder


def session_lines(folder):
    """Run `SESSION` among the inputs. It gets one process of its own, since commands take over signals."""
    code = f"import runpy; runpy.run_path({__file__!r})['_run_session']()"
    environment = os.environ | {"CASTER_PASSWORD": "unused", "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def _run_session():
    command = typer.main.get_command(app)
    for line in SESSION:
        typed, has_output, file = (part.strip() for part in line.partition(">"))
        print(f"$ ionocast {typed}", file=sys.stderr)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert not command.main(typed.split(), standalone_mode=False)
        if has_output:
            text = Path(file).read_text() if file else printed.getvalue()
            print(*dict.fromkeys(printed_lines(typed, text)), sep="\n")


def record():
    *earlier, release = RELEASES
    with tempfile.TemporaryDirectory() as scratch:
        ionocast.write_firmware(kit := Path(scratch) / "kit")
        lines = {
            "python": python_lines(),
            "micropython": micropython_lines(kit / "micropython" / "ionocast_receiver.py"),
            "commands": command_lines(),
            "outputs": session_lines(copy_inputs(scratch)),
        }
        for name, promised in lines.items():
            known = set(released(name, releases=earlier))
            with (release / f"{name}.txt").open("x") as file:  # what was released is never written again
                file.writelines(f"{line}\n" for line in promised if line not in known)


if __name__ == "__main__":
    record()
