"""The ``ionocast`` command: the list of commands, and how notes and errors are shown."""

import logging
import os
import sys
from importlib import import_module

import typer

from formats.errors import IonocastError, notes, spelled
from formats.files.overwriting import guarded
from ionocast.cli.flags import as_flag
from ionocast.cli.help import Command, Commands
from ionocast.cli.printing import harmless, prepare_standard_output
from ionocast.cli.running import end_cleanly_on_signals

GROUPS = {
    "Try it": ("demo", "simulate", "replay", "info"),
    "Make and send corrections": ("generate", "broadcast", "health", "summary"),
    "Use corrections": ("locate", "bridge", "export", "correct", "delay"),
    "Measure and inspect": ("evaluate", "score", "receive", "decode"),
    "Build a receiver": ("firmware", "bench"),
    "Published methods for vertical TEC": ("fit", "vtec", "smooth", "correlate"),
}
"""Each command is the function of that name in the module of that name."""

app = typer.Typer(
    cls=Commands,
    help="Compact regional GNSS corrections for slow links, and a fixed-point receiver for them.",
    epilog="`ionocast COMMAND -h` gives a command's options and an example.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _group, _names in GROUPS.items():
    for _name in _names:
        _command = getattr(import_module(f"ionocast.cli.{_name}"), _name)
        app.command(cls=Command, rich_help_panel=_group)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ionocast {version('ionocast')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    pass


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time because a progress bar replaces it while it is drawn.
        print(f"note: {harmless(record.getMessage())}", file=sys.stderr)


def main() -> None:
    prepare_standard_output()
    end_cleanly_on_signals()
    notes.handlers = [_NoteHandler()]
    notes.setLevel(logging.INFO)
    try:
        with spelled(as_flag), guarded():
            app(prog_name="ionocast")
    except IonocastError as error:
        sys.exit(harmless(f"error: {error}"))
    except MemoryError:
        sys.exit("error: out of memory; give less input at a time, or fewer workers")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        sys.exit(harmless(f"error: {cause}"))
