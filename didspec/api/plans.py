"""From a spec or a formula to estimated models."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from didspec.api.estimated import Result, Results
from didspec.errors import SpecError, suggest
from didspec.execution.explain import explain_plan
from didspec.execution.prepared_table import model_rows, whole_table
from didspec.execution.run import estimate_alone, run_plan
from didspec.parallel.pool import open_workers
from didspec.planning import steps
from didspec.planning.compile import compile_plan
from didspec.report.formats import terminal
from didspec.report.progress import with_progress
from didspec.spec import schema
from didspec.spec.loader import load_spec

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Plan:
    """A checked spec. It reads the data when it is explained or run."""

    compiled: steps.Plan

    @property
    def steps(self) -> Sequence[object]:
        return self.compiled.steps

    def explain(self) -> str:
        """Check the plan against the data, and estimate nothing.

        Returns
        -------
        str
            The steps, the rows dropped, the cell counts, and each estimand with its assumptions.

        Examples
        --------
        >>> print(plan.explain())
        """
        return terminal.explanation_text(explain_plan(self.compiled))

    def data(self, model: str | None = None) -> pd.DataFrame:
        """Give the table after the spec's steps. Its warnings are issued as Python's.

        Parameters
        ----------
        model : str, optional
            Only the rows that this model uses. They keep their index in the whole table.

        Returns
        -------
        pandas.DataFrame
            The columns that the spec reads or makes: numbers, datetimes, text, and categoricals
            for columns with value labels.

        Examples
        --------
        >>> plan.data().groupby("year").size()
        """
        table = whole_table(self.compiled) if model is None else model_rows(self.compiled, model)
        for caution in table.warnings:
            warnings.warn(terminal.with_code(caution), stacklevel=2)
        return table.frame

    def run(self, jobs: int = 1, scheduler: str | None = None, progress: bool = False) -> Results:
        """Estimate every model. One that fails gives a warning, and the others run.

        Parameters
        ----------
        jobs : int
            The number of local processes, or -1 for every core.
        scheduler : str, optional
            The address of a Dask scheduler that you trust.
        progress : bool
            Whether to show a progress bar for slow work.

        Returns
        -------
        Results
            The models by name. Those that failed are in its `failures`.

        Examples
        --------
        >>> results = plan.run(jobs=2)
        """
        progress_bar = with_progress if progress else None
        with open_workers(jobs, scheduler, progress_bar) as workers:
            run = run_plan(self.compiled, workers)
        for failure in run.failures:
            message = f"the model '{failure.model.name}' was not estimated: {failure.error}"
            warnings.warn(message, stacklevel=2)
        return Results(run)

    def __repr__(self) -> str:
        names = ", ".join(step.model.name for step in self.compiled.models)
        return f"<didspec.Plan: {names}>"


def load(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    data: Any = None,
    *,
    models: Sequence[str] = (),
) -> Plan:
    """Check a spec and compile it into a plan. No data are read yet.

    Parameters
    ----------
    spec : str, path or dict
        A YAML file, or the same keys and values as a dict.
    data : data frame or path, optional
        Replaces the spec's data.
    models : sequence of str
        The models or grids to run. By default all are.

    Returns
    -------
    Plan
        Ready for `explain` or `run`.

    Examples
    --------
    >>> plan = didspec.load("spec.yaml")
    """
    names = [models] if isinstance(models, str) else models
    return Plan(compile_plan(load_spec(spec), data, names))


def fit(formula: str, data: Any, **options: Any) -> Result:
    """Estimate one formula.

    Parameters
    ----------
    formula : str
        As in a spec: `outcome ~ estimator(arguments) + covariates | fixed effects`.
    data : data frame or path
        A pandas or Polars frame, an Arrow table, or a file. It is never changed.
    **options
        The roles (post, time, unit, group, treat, site, cluster, weights), the inference settings
        (level, reps, seed, vcov, placebos), and the spec's where, derive, sites and labels.

    Returns
    -------
    Result
        The estimated model. If it cannot be estimated, a `DidspecError` says why.

    Examples
    --------
    >>> result = didspec.fit(formula, sales, post="year >= 2010", cluster="tract")
    """
    spec = _single_model_spec(formula, options)
    with open_workers():
        plan = compile_plan(load_spec(spec), data)
        result = estimate_alone(plan)
    return Result(**vars(result))


def _single_model_spec(formula: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A spec with each option in the section where it belongs."""
    sections = dict.fromkeys(schema.ROLES, "design")
    sections |= dict.fromkeys(schema.Inference.model_fields, "inference")
    known = [*sections, "where", "derive", "sites", "labels"]
    spec: dict[str, Any] = {"formula": formula}
    for name, value in options.items():
        if name not in known:
            raise SpecError(f"unknown option '{name}'", hint=suggest(name, known, "options"))
        if value is None:
            continue
        if name in sections:
            section = spec.setdefault(sections[name], {})
            section[name] = value
        else:
            spec[name] = value
    return spec
