"""The Python front door."""

from __future__ import annotations

import os
import warnings
from collections.abc import ItemsView, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from didspec import results
from didspec.errors import DidspecError, SpecError, suggest
from didspec.execution.explain import explain_plan
from didspec.execution.run import estimate_alone, run_plan
from didspec.parallel.pool import open_workers
from didspec.planning import steps
from didspec.planning.compile import compile_plan
from didspec.report.contents import content, grids
from didspec.report.formats import terminal
from didspec.report.progress import with_progress
from didspec.report.storage import outputs, store
from didspec.spec import schema
from didspec.spec.loader import load_spec

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike


class UnknownName(SpecError, KeyError):
    """No model or figure has this name."""


class Result(results.Result):
    """One estimated model: `tidy()`, `summary()`, `plot()`, `tables`, `diagnostics` and `warnings`."""

    def summary(self) -> str:
        """Give the table that `didspec run` prints.

        Returns
        -------
        str
            The estimates, the finding, the notes and the warnings.

        Examples
        --------
        >>> print(result.summary())
        """
        return terminal.result_text(self)

    def plot(self, name: str | None = None, ax: Any = None) -> Figure:
        """Draw one of the model's figures.

        Parameters
        ----------
        name : str, optional
            A key of `charts`. By default the main figure is drawn.
        ax : matplotlib Axes, or one for each panel, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the drawing.

        Examples
        --------
        >>> result.plot().savefig("effect.pdf")
        """
        from didspec.report import figures

        name = name or next(iter(self.charts))
        if name not in self.charts:
            raise UnknownName(
                f"no figure named '{name}'", hint=suggest(name, self.charts, "figures")
            )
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

    def get(self, name: str, default: Any = None) -> Any:
        """Look up a model without raising its error.

        Parameters
        ----------
        name : str
            The model's name.
        default : optional
            What to give for a model that failed or does not exist.

        Returns
        -------
        Result
            The model, or `default`.

        Examples
        --------
        >>> results.get("adjusted") is None
        """
        return self._results.get(name, default)

    def items(self) -> ItemsView[str, Result]:
        return self._results.items()

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def tidy(self) -> pd.DataFrame:
        """Give every model's estimates as one data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each estimate, in the columns of estimates.csv.

        Examples
        --------
        >>> results.tidy().query("p_value < 0.05")
        """
        return results.tidy_frame(self.run.results)

    def summary(self) -> str:
        """Give what `didspec run` prints.

        Returns
        -------
        str
            Each model's estimates, finding, notes and warnings.

        Examples
        --------
        >>> print(results.summary())
        """
        return terminal.run_text(self.run)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, the tables and the figures, as `didspec run` does.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files in it that didspec did not write are left alone.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> results.write("out") / "report.html"
        """
        outputs.write_run(self.run, Path(folder))
        return Path(folder)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return _notebook_view(grids.entries(self.run))


def _notebook_view(entries: Sequence[results.Result | results.Failure | grids.Grid]) -> str:
    from didspec.report.formats.html import fragment

    return fragment([block for entry in entries for block in content.brief(entry)])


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
        with open_workers(jobs, scheduler, with_progress if progress else None) as workers:
            run = run_plan(self.compiled, workers)
        for failure in run.failures:
            warnings.warn(
                f"the model '{failure.model.name}' was not estimated: {failure.error}", stacklevel=2
            )
        return Results(run)

    def __repr__(self) -> str:
        return f"<didspec.Plan: {', '.join(step.model.name for step in self.compiled.models)}>"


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
    return Plan(
        compile_plan(load_spec(spec), data, [models] if isinstance(models, str) else models)
    )


def fit(formula: str, data: Any, **options: Any) -> Result:
    """Estimate one formula.

    Parameters
    ----------
    formula : str
        As in a spec: `outcome ~ estimator(arguments) + covariates | fixed effects`.
    data : data frame or path
        A pandas or Polars frame, an Arrow table, or a file. It is never changed.
    **options
        The roles (post, time, unit, group, treat, site, cluster, weights), the inference settings (level, reps, seed,
        vcov, placebos), and the spec's where, derive, sites and labels.

    Returns
    -------
    Result
        The estimated model. If it cannot be estimated, a `DidspecError` says why.

    Examples
    --------
    >>> result = didspec.fit(formula, sales, post="year >= 2010", cluster="tract")
    """
    homes = {
        **dict.fromkeys(schema.ROLES, "design"),
        **dict.fromkeys(schema.Inference.model_fields, "inference"),
    }
    spec: dict[str, Any] = {"formula": formula}
    for name, value in options.items():
        if name not in (known := [*homes, "where", "derive", "sites", "labels"]):
            raise SpecError(f"unknown option '{name}'", hint=suggest(name, known, "options"))
        if value is not None:
            (spec.setdefault(homes[name], {}) if name in homes else spec)[name] = value
    with open_workers():
        return Result(**vars(estimate_alone(compile_plan(load_spec(spec), data))))


def read_results(path: str | os.PathLike[str]) -> Results:
    """Open results that a run has stored.

    Parameters
    ----------
    path : str or path
        A results.json, or the folder that holds one.

    Returns
    -------
    Results
        The models by name, as `Plan.run` gave them.

    Examples
    --------
    >>> didspec.read_results("out").tidy()
    """
    return Results(
        store.read_run(Path(path) / store.FILE_NAME if Path(path).is_dir() else Path(path))
    )


def trend_sensitivity(
    estimates: ArrayLike,
    covariance: ArrayLike,
    leads: int,
    relative: Sequence[float] = (),
    smooth: Sequence[float] = (),
    target: str = "first",
    level: float = 0.95,
) -> pd.DataFrame:
    """Give Rambachan and Roth's intervals for an event study that was estimated anywhere.

    Parameters
    ----------
    estimates : array
        The coefficients in time order, without the reference period.
    covariance : array
        Their covariance matrix.
    leads : int
        How many of them lie before the reference period.
    relative : sequence of float
        Bounds on each later step of the departure from parallel trends, as multiples of its largest earlier step.
    smooth : sequence of float
        Bounds on its second differences.
    target : str
        "first" for the first later period's effect, or "average" for the mean of them all.
    level : float
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        The columns restriction, size, conf_low and conf_high.

    Examples
    --------
    >>> didspec.trend_sensitivity([0.01, 0.2], [[0.001, 0], [0, 0.001]], leads=1, relative=[1, 2])
    """
    from didspec.backends.base.trend_table import sensitivity_of

    return sensitivity_of(estimates, covariance, leads, relative, smooth, target, level).frame()
