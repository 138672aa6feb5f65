"""What the commands say on standard error, and the status that they exit with."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from didspec.errors import DidspecError, printable
from didspec.parallel.signals import exit_on_termination

if TYPE_CHECKING:
    from didspec.results import Failure, Result

_INTERRUPTED = 130  # as a shell reports Ctrl-C: 128 + SIGINT


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def say_warnings(results: Sequence[Result]) -> None:
    from didspec.report.formats.terminal import with_code

    for result in results:
        for caution in result.cautions:
            say(f"warning: {with_code(caution.about(result.name))}")


def say_failures(failures: Sequence[Failure], debug: bool) -> None:
    for failure in failures:
        trace = failure.error.trace if debug else ""
        say(f"{trace}error: {failure.error}\n  in the model '{failure.model.name}'")


def exit_status(failures: Sequence[Failure]) -> int:
    return max((failure.error.exit_status for failure in failures), default=0)


@contextmanager
def plain_errors(debug: bool) -> Iterator[None]:
    """Turns any error into a message and an exit status. Only `debug` shows its traceback."""
    try:
        with exit_on_termination():
            yield
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        say("Interrupted. Earlier results are unchanged.")
        raise typer.Exit(_INTERRUPTED) from None
    except Exception as error:
        if debug:
            traceback.print_exc()
        if isinstance(error, DidspecError):
            say(f"error: {error}")
            raise typer.Exit(error.exit_status) from None
        hint = "this is a fault in didspec: please report it, with what --debug prints"
        say(f"error: {type(error).__name__}: {error}\n  hint: {hint}")
        raise typer.Exit(1) from None
