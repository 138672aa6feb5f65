"""The Python front door."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from didspec import results
from didspec.errors import DidspecError, SpecError, suggest
from didspec.planning import steps
from didspec.planning.compile import compile_plan
from didspec.planning.explain import explain_plan
from didspec.planning.pool import open_workers
from didspec.planning.run import estimate_alone, run_plan
from didspec.report import content, grids, outputs, store, terminal
from didspec.report.progress import with_progress
from didspec.spec import schema
from didspec.spec.loader import load_spec

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class UnknownName(SpecError, KeyError):
    """No model or figure has this name."""


class Result(results.Result):
    """One estimated model: `tidy()`, `summary()`, `plot()`, `tables`, `diagnostics` and `warnings`."""

    def summary(self) -> str:
        """The table that `didspec run` prints, with its warnings."""
        return terminal.result_text(self)

    def plot(self, name: str | None = None, ax: Any = None) -> Figure:
        """The main figure, or the one of `charts` with this name. With `ax`, it is drawn there."""
        from didspec.report import figures

        name = name or next(iter(self.charts))
        if name not in self.charts:
            raise UnknownName(f"no figure named '{name}'", hint=suggest(name, self.charts, "figures"))
        return figures.plot(self.charts[name], ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return _notebook_view([self])


class Results(Mapping[str, Result]):
    """The models of a run, by name. Asking for one that failed raises its error."""

    def __init__(self, run: results.Run) -> None:
        self.run = run
        self._results = {result.name: Result(**vars(result)) for result in run.results}

    @property
    def failures(self) -> dict[str, DidspecError]:
        return {failure.model.name: failure.error for failure in self.run.failures}

    def __getitem__(self, name: str) -> Result:
        if name in self._results:
            return self._results[name]
        raise self.failures.get(name) or UnknownName(
            f"no model named '{name}'", hint=suggest(str(name), self, "models")
        )

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def tidy(self) -> pd.DataFrame:
        """Every estimate, in the columns of estimates.csv."""
        return results.tidy_frame(self.run.results)

    def summary(self) -> str:
        return terminal.run_text(self.run)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Writes what `didspec run` writes, and returns the folder."""
        outputs.write_run(self.run, Path(folder))
        return Path(folder)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return _notebook_view(grids.entries(self.run))


def _notebook_view(entries: Sequence[results.Result | results.Failure | grids.Grid]) -> str:
    from didspec.report.html import fragment

    return fragment([block for entry in entries for block in content.brief(entry)])


@dataclass(frozen=True, repr=False)
class Plan:
    """A checked spec. It reads the data when it is explained or run."""

    compiled: steps.Plan

    @property
    def steps(self) -> Sequence[object]:
        return self.compiled.steps

    def explain(self) -> str:
        """The steps, rows dropped, cell counts, estimands and assumptions. Estimates nothing."""
        return terminal.explanation_text(explain_plan(self.compiled))

    def run(self, jobs: int = 1, scheduler: str | None = None, progress: bool = False) -> Results:
        """Estimates every model, with `jobs` local processes or on the Dask cluster at `scheduler`."""
        with open_workers(jobs, scheduler, with_progress if progress else None) as workers:
            run = run_plan(self.compiled, workers)
        for failure in run.failures:
            warnings.warn(f"the model '{failure.model.name}' was not estimated: {failure.error}", stacklevel=2)
        return Results(run)

    def __repr__(self) -> str:
        return f"<didspec.Plan: {', '.join(step.model.name for step in self.compiled.models)}>"


def load(spec: str | os.PathLike[str] | Mapping[str, Any], data: Any = None, *, models: Sequence[str] = ()) -> Plan:
    """A plan from a YAML file or a dict. `data`, a frame or a path, replaces the spec's; `models` picks some."""
    return Plan(compile_plan(load_spec(spec), data, [models] if isinstance(models, str) else models))


def fit(formula: str, data: Any, **options: Any) -> Result:
    """Estimates one formula on a data frame or a file.

    The options are the roles (post, time, unit, group, treat, cluster, weights), the inference settings (level, reps,
    seed, vcov), and the spec's where, derive, sites and labels.
    """
    homes = {**dict.fromkeys(schema.ROLES, "design"), **dict.fromkeys(schema.Inference.model_fields, "inference")}
    spec: dict[str, Any] = {"formula": formula}
    for name, value in options.items():
        if name not in (known := [*homes, "where", "derive", "sites", "labels"]):
            raise SpecError(f"unknown option '{name}'", hint=suggest(name, known, "options"))
        if value is not None:
            (spec.setdefault(homes[name], {}) if name in homes else spec)[name] = value
    with open_workers():
        return Result(**vars(estimate_alone(compile_plan(load_spec(spec), data))))


def read_results(path: str | os.PathLike[str]) -> Results:
    """Stored results, from a results.json or from the folder that holds one."""
    return Results(store.read_run(Path(path) / store.FILE_NAME if Path(path).is_dir() else Path(path)))
