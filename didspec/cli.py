"""The command line. Each command imports what it needs, so that --help stays quick."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from didspec.backends import registry
from didspec.commands import options
from didspec.commands.messages import exit_status, plain_errors, say, say_failures, say_warnings
from didspec.errors import printable
from didspec.version import __version__

if TYPE_CHECKING:
    from didspec.planning.steps import Plan
    from didspec.results import Run

# Imports make many objects and little garbage, so searching them for cycles only takes time.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"didspec {__version__}")
        raise typer.Exit


_Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]


@app.callback()
def _root(version: _Version = False) -> None:
    """Difference-in-differences from a short YAML spec."""


def _plan(
    spec: Path, data: Path | None, models: list[str] | None, sets: list[str] | None
) -> "Plan":
    from didspec.planning.compile import compile_plan
    from didspec.spec.loader import load_spec

    loaded = load_spec(spec, sets or ())
    return compile_plan(loaded, data, models or ())


def _estimate(plan: "Plan", jobs: int, scheduler: str | None, quiet: bool = False) -> "Run":
    from didspec.execution.run import run_plan
    from didspec.parallel.pool import open_workers
    from didspec.report.progress import with_progress

    progress = None if quiet else with_progress
    with open_workers(jobs, scheduler, progress) as workers:
        return run_plan(plan, workers)


def _folder(spec: Path, out: Path | None, suffix: str = "") -> Path:
    if out is not None:
        return out
    return spec.parent / "results" / (spec.stem + suffix)


@app.command()
def run(
    spec: options.Spec,
    out: options.Out = None,
    data: options.Data = None,
    model: options.Models = None,
    sets: options.Sets = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Estimate the models, print them, and write the report."""
    with plain_errors(debug):
        from didspec.report.formats import terminal
        from didspec.report.storage import outputs

        plan = _plan(spec, data, model, sets)
        folder = _folder(spec, out)
        outputs.check_outputs(folder, partial=bool(plan.left_out))
        estimated = _estimate(plan, jobs, scheduler, quiet)
        if quiet:
            say_warnings(estimated.results)
        closing_line = "No model was estimated, so nothing was written."
        if estimated.results:
            try:
                # Written before anything is printed, so that a closed pipe loses nothing.
                outputs.write_run(estimated, folder)
            finally:
                if not quiet:
                    print(terminal.run_text(estimated) + "\n", flush=True)
            closing_line = f"Wrote {folder / 'report.html'}, with the tables and figures beside it."
        say_failures(estimated.failures, debug)
        if not quiet:
            say(closing_line)
        raise typer.Exit(exit_status(estimated.failures))


@app.command()
def explain(
    spec: options.Spec,
    data: options.Data = None,
    model: options.Models = None,
    sets: options.Sets = None,
    debug: options.Debug = False,
) -> None:
    """Check the spec and the data, and print the plan. Estimates nothing."""
    with plain_errors(debug):
        from didspec.execution.explain import explain_plan
        from didspec.report.formats.terminal import explanation_text
        from didspec.results import Failure

        plan = _plan(spec, data, model, sets)
        explanation = explain_plan(plan)
        print(explanation_text(explanation), flush=True)
        failures = [entry for entry in explanation.models if isinstance(entry, Failure)]
        say_failures(failures, debug)
        raise typer.Exit(exit_status(failures))


@app.command()
def verify(
    spec: options.Spec,
    out: options.Out = None,
    data: options.Data = None,
    model: options.Models = None,
    sets: options.Sets = None,
    tolerance: options.Tolerance = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    debug: options.Debug = False,
) -> None:
    """Run again, and say whether the spec, the data or the numbers differ from results.json.
    Writes nothing.
    """
    with plain_errors(debug):
        from didspec.report.storage import store
        from didspec.report.storage.verify import TOLERANCE, compare

        if tolerance is None:
            tolerance = TOLERANCE
        plan = _plan(spec, data, model, sets)
        stored = store.read_run(_folder(spec, out) / store.FILE_NAME)
        fresh = _estimate(plan, jobs, scheduler)
        differences = compare(stored, fresh, tolerance)
        print(differences)
        raise typer.Exit(1 if differences else 0)


@app.command()
def simulate(
    spec: options.Spec,
    draws: options.SimulationDraws = None,
    out: options.SimulationOut = None,
    model: options.Models = None,
    sets: options.Sets = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Measure bias, RMSE, coverage and interval length on a simulated design."""
    with plain_errors(debug):
        from didspec.parallel.pool import open_workers
        from didspec.report.contents import simulation
        from didspec.report.progress import with_progress
        from didspec.report.storage import outputs
        from didspec.studies.simulation import run_study

        plan = _plan(spec, None, model, sets)
        folder = _folder(spec, out, "-simulation")
        outputs.check_simulation_outputs(folder)
        progress = None if quiet else with_progress
        with open_workers(jobs, scheduler, progress) as workers:
            study = run_study(plan, draws, workers)
        if study.series:
            simulation.write_study(study, folder)
            if not quiet:
                print(simulation.study_text(study) + "\n", flush=True)
                say(f"Wrote {folder / 'report.html'}, with simulation.csv beside it.")
        # A model that fails in only some samples is a finding of the study, and no error.
        failures = [first for count, first in study.failures.values() if count == study.draws]
        say_failures(failures, debug)
        raise typer.Exit(exit_status(failures))


@app.command()
def audit(
    spec: options.Spec,
    draws: options.AuditDraws = None,
    out: options.AuditOut = None,
    data: options.Data = None,
    model: options.Models = None,
    sets: options.Sets = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Run each model on treatments that never happened, and say whether its intervals deserve
    trust on these data.
    """
    with plain_errors(debug):
        from didspec.report.formats import terminal
        from didspec.report.storage import outputs
        from didspec.studies.audit import with_audit

        plan = _plan(spec, data, model, sets)
        plan = with_audit(plan, draws)
        folder = _folder(spec, out, "-audit")
        outputs.check_outputs(folder, partial=False)
        audited = _estimate(plan, jobs, scheduler, quiet)
        if audited.results:
            outputs.write_run(audited, folder)
            if not quiet:
                print(terminal.audit_text(audited) + "\n", flush=True)
                say(f"Wrote {folder / 'report.html'}, with the placebos' figures.")
        say_failures(audited.failures, debug)
        raise typer.Exit(exit_status(audited.failures))


@app.command()
def init(
    term: options.StarterTerm = registry.STARTER_TERM,
    data: options.StarterData = None,
    out: options.StarterOut = Path("spec.yaml"),
    debug: options.Debug = False,
) -> None:
    """Write a commented starter spec."""
    with plain_errors(debug):
        from didspec.commands.starter import write_starter

        write_starter(term, data, out)
        next_step = "Put in your own columns, then run" if data else "Run"
        say(f"Wrote {out}. {next_step} it with: didspec run {out}")


@app.command()
def schema() -> None:
    """Print the spec's JSON Schema, for editors."""
    import json

    from didspec.spec.json_schema import json_schema

    spec_schema = json_schema(registry.designs())
    print(json.dumps(spec_schema, indent=2))


@app.command()
def reference() -> None:
    """Print every term, argument and function."""
    from didspec.commands.reference import reference_page

    print(reference_page(), end="")


@app.command()
def warnings(code: options.WarningName = None) -> None:
    """Print a warning's cause, harm and remedy, or those of all."""
    with plain_errors(debug=False):
        from didspec.commands.warning_codes import entry_of, warnings_page

        print(warnings_page() if code is None else entry_of(code), end="")


@app.command()
def plugins() -> None:
    """List the terms that other packages add, and say why any cannot be used."""
    from didspec.commands.plugins import check_plugins

    working, faults = check_plugins()
    for line in working:
        print(printable(line))
    for fault in faults:
        say(f"error: {fault}")
    if not working and not faults:
        say("No installed package adds a term.")
    raise typer.Exit(max((fault.exit_status for fault in faults), default=0))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console with a small character set shows ? and carries on.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares the last search, at exit
    app(prog_name="didspec")
