"""Streams, a state file and an API as released, which every later release must still honour.

They come from a simulated network. Never change or remove one; a later format adds a folder of its own.
"""

import inspect
from pathlib import Path

import typer.main

import ionocast
from ionocast.cli.main import app

FOLDER = Path(__file__).parent / "format1"
KEY = bytes(range(16))


def interface():
    """A line for each public name, argument, member and flag. Arguments that go by position have a number."""
    for name in ionocast.__all__:
        public = getattr(ionocast, name)
        yield name
        if inspect.isfunction(public) or name in ("Settings", "Link", "Receiver"):
            yield from _arguments(name, public)
        if inspect.isclass(public):
            for member in sorted({*vars(public), *inspect.get_annotations(public)}):
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := vars(public).get(member)):
                        yield from _arguments(f"{name}.{member}", method)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"ionocast {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def _arguments(name, function):
    for index, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            yield f"{name}({'*' if argument.kind is argument.KEYWORD_ONLY else index}, {argument.name})"
