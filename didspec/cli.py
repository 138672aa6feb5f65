"""The command line. Each command imports what it needs, so that --help stays quick."""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from didspec.backends import registry
from didspec.errors import DidspecError, printable
from didspec.parallel.signals import exit_on_termination
from didspec.version import __version__

if TYPE_CHECKING:
    from didspec.planning.steps import Plan
    from didspec.results import Failure, Run

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Spec = Annotated[
    Path, typer.Argument(help="The YAML spec.", metavar="SPEC", show_default=False, readable=False)
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The output folder; by default results/<spec name>/ beside the spec."
    ),
]
Data = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A data file to use in place of the spec's.")
]
Models = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="NAME", help="Only this model or grid. May be repeated."),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Changes the spec, as in inference.reps=199. May be repeated.",
    ),
]
Jobs = Annotated[int, typer.Option(metavar="N", help="Local processes; -1 uses every core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="URL", help="The address of a Dask scheduler that you trust.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only errors and warnings.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"didspec {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Difference-in-differences from a short YAML spec."""


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)


@contextmanager
def _plain_errors(debug: bool) -> Iterator[None]:
    try:
        with exit_on_termination():
            yield
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        _say("Interrupted. Earlier results are unchanged.")
        raise typer.Exit(130) from None
    except Exception as error:
        if debug:
            traceback.print_exc()
        if isinstance(error, DidspecError):
            _say(f"error: {error}")
            raise typer.Exit(error.exit_status) from None
        _say(
            f"error: {type(error).__name__}: {error}\n  hint: this is a fault in didspec: please report it, with what "
            "--debug prints"
        )
        raise typer.Exit(1) from None


def _plan(
    spec: Path, data: Path | None, models: list[str] | None, sets: list[str] | None
) -> "Plan":
    from didspec.planning.compile import compile_plan
    from didspec.spec.loader import load_spec

    return compile_plan(load_spec(spec, sets or ()), data, models or ())


def _estimate(plan: "Plan", jobs: int, scheduler: str | None, quiet: bool = False) -> "Run":
    from didspec.execution.run import run_plan
    from didspec.parallel.pool import open_workers
    from didspec.report.progress import with_progress

    with open_workers(jobs, scheduler, None if quiet else with_progress) as workers:
        return run_plan(plan, workers)


def _folder(spec: Path, out: Path | None, suffix: str = "") -> Path:
    return out or spec.parent / "results" / (spec.stem + suffix)


def _exit_status(failures: Sequence["Failure"], debug: bool) -> int:
    for failure in failures:
        _say(
            f"{failure.error.trace if debug else ''}error: {failure.error}\n  in the model '{failure.model.name}'"
        )
    return max((failure.error.exit_status for failure in failures), default=0)


@app.command()
def run(
    spec: Spec,
    out: Out = None,
    data: Data = None,
    model: Models = None,
    sets: Sets = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Estimate the models, print them, and write the report."""
    with _plain_errors(debug):
        from didspec.report.formats import terminal
        from didspec.report.storage import outputs

        plan, folder = _plan(spec, data, model, sets), _folder(spec, out)
        outputs.check_outputs(folder, partial=bool(plan.left_out))
        done = _estimate(plan, jobs, scheduler, quiet)
        if quiet:
            for result in done.results:
                for warning in result.warnings:
                    _say(f"warning: {result.name}: {warning}")
        try:
            # Written before anything is printed, so that a closed pipe loses nothing.
            if done.results:
                outputs.write_run(done, folder)
        finally:
            if done.results and not quiet:
                print(terminal.run_text(done) + "\n", flush=True)
        status = _exit_status(done.failures, debug)
        if not quiet:
            _say(
                f"Wrote {folder / 'report.html'}, with the tables and figures beside it."
                if done.results
                else "No model was estimated, so nothing was written."
            )
        raise typer.Exit(status)


@app.command()
def explain(
    spec: Spec, data: Data = None, model: Models = None, sets: Sets = None, debug: Debug = False
) -> None:
    """Check the spec and the data, and print the plan. Estimates nothing."""
    with _plain_errors(debug):
        from didspec.execution.explain import explain_plan
        from didspec.report.formats.terminal import explanation_text
        from didspec.results import Failure

        explanation = explain_plan(_plan(spec, data, model, sets))
        print(explanation_text(explanation), flush=True)
        raise typer.Exit(
            _exit_status(
                [entry for entry in explanation.models if isinstance(entry, Failure)], debug
            )
        )


@app.command()
def verify(
    spec: Spec,
    out: Out = None,
    data: Data = None,
    model: Models = None,
    sets: Sets = None,
    tolerance: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="X", help="Relative; by default 1e-7.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    debug: Debug = False,
) -> None:
    """Run again, and say whether the spec, the data or the numbers differ from results.json. Writes nothing."""
    with _plain_errors(debug):
        from didspec.report.storage import store
        from didspec.report.storage.verify import TOLERANCE, compare

        plan = _plan(spec, data, model, sets)
        stored = store.read_run(_folder(spec, out) / store.FILE_NAME)
        differences = compare(
            stored, _estimate(plan, jobs, scheduler), TOLERANCE if tolerance is None else tolerance
        )
        print(differences)
        raise typer.Exit(1 if differences else 0)


@app.command()
def simulate(
    spec: Spec,
    draws: Annotated[
        int | None,
        typer.Option(metavar="N", help="Samples for each scenario; by default the spec's."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="By default results/<spec name>-simulation/ beside the spec."
        ),
    ] = None,
    model: Models = None,
    sets: Sets = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Measure bias, RMSE, coverage and interval length on a simulated design."""
    with _plain_errors(debug):
        from didspec.parallel.pool import open_workers
        from didspec.report.contents import simulation
        from didspec.report.progress import with_progress
        from didspec.report.storage import outputs
        from didspec.studies.simulation import run_study

        plan, folder = _plan(spec, None, model, sets), _folder(spec, out, "-simulation")
        outputs.check_simulation_outputs(folder)
        with open_workers(jobs, scheduler, None if quiet else with_progress) as workers:
            study = run_study(plan, draws, workers)
        if study.series:
            simulation.write_study(study, folder)
            if not quiet:
                print(simulation.study_text(study) + "\n", flush=True)
                _say(f"Wrote {folder / 'report.html'}, with simulation.csv beside it.")
        raise typer.Exit(
            _exit_status(
                [first for count, first in study.failures.values() if count == study.draws], debug
            )
        )


@app.command()
def audit(
    spec: Spec,
    draws: Annotated[
        int | None,
        typer.Option(metavar="N", help="Placebos for each model; by default the spec's, or 199."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default results/<spec name>-audit/ beside the spec."),
    ] = None,
    data: Data = None,
    model: Models = None,
    sets: Sets = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Run each model on treatments that never happened, and say whether its intervals deserve trust on these data."""
    with _plain_errors(debug):
        from didspec.report.formats import terminal
        from didspec.report.storage import outputs
        from didspec.studies.audit import with_audit

        plan, folder = (
            with_audit(_plan(spec, data, model, sets), draws),
            _folder(spec, out, "-audit"),
        )
        outputs.check_outputs(folder, partial=False)
        done = _estimate(plan, jobs, scheduler, quiet)
        if done.results:
            outputs.write_run(done, folder)
        if done.results and not quiet:
            print(terminal.audit_text(done) + "\n", flush=True)
            _say(f"Wrote {folder / 'report.html'}, with the placebos' figures.")
        raise typer.Exit(_exit_status(done.failures, debug))


@app.command()
def init(
    term: Annotated[
        str, typer.Argument(metavar="[TERM]", help=f"The estimator: {', '.join(registry.TERMS)}.")
    ] = registry.STARTER_TERM,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your data, whose columns the spec then lists."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write it. It never overwrites a file.")
    ] = Path("spec.yaml"),
    debug: Debug = False,
) -> None:
    """Write a commented starter spec."""
    with _plain_errors(debug):
        from didspec.commands.starter import write_starter

        write_starter(term, data, out)
        _say(
            f"Wrote {out}. {'Put in your own columns, then run' if data else 'Run'} it with: didspec run {out}"
        )


@app.command()
def schema() -> None:
    """Print the spec's JSON Schema, for editors."""
    import json

    from didspec.spec.schema import json_schema

    print(json.dumps(json_schema(registry.designs()), indent=2))


@app.command()
def reference() -> None:
    """Print every term, argument and function."""
    from didspec.commands.reference import reference_page

    print(reference_page(), end="")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console with a small character set shows ? and carries on.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Imports make many objects and little garbage. Searching them for cycles, here and at exit, only takes time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    app(prog_name="didspec")
