"""Estimated models, to print, plot, write and read back."""

from __future__ import annotations

import os
from collections.abc import ItemsView, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from didspec import results
from didspec.errors import DidspecError, SpecError, suggest
from didspec.report.contents import content, grids
from didspec.report.formats import terminal
from didspec.report.storage import outputs, store

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class UnknownName(SpecError, KeyError):
    """No model or figure has this name."""


class Result(results.Result):
    """One estimated model.

    See `tidy()`, `summary()`, `plot()`, `tables` and `diagnostics`. `warnings` is a list of
    sentences, and `warning_codes` has a stable code for each.
    """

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
            hint = suggest(name, self.charts, "figures")
            raise UnknownName(f"no figure named '{name}'", hint=hint)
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
        if name in self.failures:
            raise self.failures[name]
        hint = suggest(str(name), self, "models")
        raise UnknownName(f"no model named '{name}'", hint=hint)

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

    blocks = []
    for entry in entries:
        blocks += content.brief(entry)
    return fragment(blocks)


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
    file = Path(path)
    if file.is_dir():
        file /= store.FILE_NAME
    return Results(store.read_run(file))
