"""The `hyperwalk` command. Commands import torch only once they run, so that --help answers at once."""

from __future__ import annotations

import logging
import os
import signal
import sys
import warnings

import typer

from .. import __version__
from . import about, experiments, learning, scoring, searching
from .console import REMARKS, say, say_remarks

app = typer.Typer(
    help="Predict missing hyperedges by local random walks and Jensen-Shannon divergence.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    learning.rank,
    scoring.score,
    scoring.index,
    learning.fit,
    searching.suggest,
    searching.complete,
    searching.explain,
    experiments.evaluate,
    experiments.reproduce,
    about.info,
    about.demo,
    about.doctor,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"hyperwalk {__version__}")
        raise typer.Exit


@app.callback()
def _options(version: bool = typer.Option(False, "--version", callback=_version, help="Show the version.")) -> None:
    pass


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 on bad input and with 1 if the system fails, each with one message and no traceback."""
    # Unwind on a polite kill as on Ctrl-C, so that a partial output file is removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    REMARKS.clear()
    logger = logging.getLogger("hyperwalk_gpu")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: say(f"warning: {message}")
        try:
            try:
                app(arguments, prog_name="hyperwalk")
            finally:
                sys.stdout.flush()
        except SystemExit as stop:
            if not stop.code:
                say_remarks()
            if not isinstance(stop.__context__, BrokenPipeError):  # typer makes a failure of `| head`
                raise
            _abandon_output()
        except BrokenPipeError:
            _abandon_output()
        except ValueError as error:
            say(f"error: {error}")
            sys.exit(2)
        except MemoryError:
            say("error: out of memory; try a smaller --memory-budget, or a smaller input")
            sys.exit(1)
        except RuntimeError as error:  # torch.OutOfMemoryError is one, and so is the driver's own refusal
            if "out of memory" not in str(error):
                raise
            say("error: out of memory on the GPU; try a smaller --memory-budget, or --device cpu")
            sys.exit(1)
        except OSError as error:
            say(f"error: {error.filename or 'standard output'}: {error.strerror or error}")
            if error.filename is None:
                _abandon_output()
            bad_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError)
            sys.exit(2 if bad_path else 1)


def _abandon_output() -> None:
    """Or Python would flush again on its way out, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
