"""What every estimator returns and every report reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from didspec.cautions import UNCODED, Caution
from didspec.charts import Chart as Chart
from didspec.charts import Layer as Layer
from didspec.charts import Panel as Panel
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import DidspecError
from didspec.scalars import Scalar as Scalar
from didspec.scalars import plain_value as plain_value
from didspec.scalars import plain_values as plain_values

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")
TIDY_COLUMNS = ("model", "term", "at", *MEASURES, "n", "df")


@dataclass(frozen=True)
class Estimate:
    """One row of estimates.csv. None marks a column that does not apply."""

    term: str
    at: float | int | str | None = None
    _: KW_ONLY
    estimate: float | None = None
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    df: float | None = None  # of the t distribution behind the interval
    label: str = ""
    headline: bool = True  # shown in the paper's table and in a grid's; the rest are detail


@dataclass(frozen=True)
class Table:
    title: str
    columns: Mapping[str, Sequence[Scalar]]
    note: str = ""
    _: KW_ONLY
    printed: bool = False  # also shown in the terminal

    @staticmethod
    def of(
        title: str, columns: Mapping[str, Any], note: str = "", *, printed: bool = False
    ) -> Table:
        """A table from arrays or lists, with NaN as None."""
        plain_columns = {name: plain_values(values) for name, values in columns.items()}
        return Table(title, plain_columns, note, printed=printed)

    @staticmethod
    def from_rows(
        title: str, rows: Sequence[Mapping[str, Any]], note: str = "", *, printed: bool = False
    ) -> Table:
        """A table with every column that some row has. A row that lacks one has None there."""
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {}
        for name in names:
            columns[name] = [row.get(name) for row in rows]
        return Table.of(title, columns, note, printed=printed)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dict(self.columns))


@dataclass(frozen=True)
class Drop:
    reason: str
    rows: int


@dataclass(frozen=True, eq=False)
class ScoresByCluster:
    """Each cluster's influence, in one way of clustering or in the cells where two ways meet."""

    names: tuple[str, ...]
    values: tuple[Any, ...]  # for each name, an array of the clusters' values in that column
    scores: Any

    @staticmethod
    def of_cells(ways: Mapping[str, Any], cells: Any, scores: Any) -> ScoresByCluster:
        """`ways` and `cells` are factors of the rows, and each cell lies within both ways."""
        names = sorted(ways)
        values = [ways[name].levels[cells.pick(ways[name].codes)] for name in names]
        return ScoresByCluster(tuple(names), tuple(values), scores)


@dataclass(frozen=True, eq=False)
class ClusterScores:
    """The clusters' influences on a model's leading estimate, which tell how two models covary.

    In one way they need hold only up to a factor. In more they are on the estimate's scale: its
    variance is the sum of their squares over the ways, less that over the overlaps.
    """

    ways: Sequence[ScoresByCluster]
    overlaps: Sequence[ScoresByCluster] = ()

    @staticmethod
    def of(name: str, clusters: Any, scores: Any) -> ClusterScores:
        return ClusterScores([ScoresByCluster((name,), (clusters,), scores)])


@dataclass(frozen=True, kw_only=True)
class Outline:
    """What a model will estimate, known before any estimation."""

    estimand: str
    assumptions: Sequence[str]
    n: int
    errors: ErrorDescription | None = None
    n_counts: str = "rows"
    tables: Mapping[str, Table] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    fixed_effects: Sequence[str] = ()
    cluster: str | None = None
    clusters: int | None = None  # their number, where the findings do not give it
    changed_defaults: Sequence[str] = ()

    def __post_init__(self) -> None:
        _type_plain_words(self)


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a backend estimated. The first chart is the main one."""

    sentence: str
    estimates: Sequence[Estimate]
    tables: Mapping[str, Table] = field(default_factory=dict)
    charts: Mapping[str, Chart] = field(default_factory=dict)
    diagnostics: Mapping[str, Scalar] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    errors: ErrorDescription | None = None  # where the fit settled what the outline had left open
    cluster: str | None = None  # goes with `errors`
    # Each that acted on this model, with the setting that undoes it.
    changed_defaults: Sequence[str] = ()
    lead: Estimate | None = None  # the estimate that the sentence is about; by default the first
    dropped: Sequence[Drop] = ()  # rows that only the fit showed to be of no use
    units: str | None = None  # of the estimates, where they are not the outcome's
    event_study: bool | None = None
    # Where the context asks for them, and the errors are clustered.
    scores: ClusterScores | None = None

    def __post_init__(self) -> None:
        _type_plain_words(self)


def _type_plain_words(account: Outline | Findings) -> None:
    """A term may give its errors and its warnings as plain sentences."""
    words: object = account.errors
    if isinstance(words, str):
        object.__setattr__(account, "errors", ErrorDescription(Method.STATED, stated=words))
    warnings: Sequence[object] = account.warnings
    typed = [UNCODED.warn(given) if isinstance(given, str) else given for given in warnings]
    object.__setattr__(account, "warnings", typed)


@dataclass(frozen=True, kw_only=True)
class Model:
    """Which model a result or a failure belongs to."""

    name: str
    label: str
    formula: str
    settings: Mapping[str, Any]  # everything in the spec that decides this model's numbers
    data_sha256: str = ""
    grid: str | None = None
    cell: Mapping[str, str] = field(default_factory=dict)
    decimals: int | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Result:
    """One estimated model."""

    model: Model
    method: str
    outcome: str
    level: float
    finding: str
    estimand: str
    assumptions: Sequence[str]
    estimates: Sequence[Estimate]
    n: int
    n_counts: str
    errors: str
    fixed_effects: Sequence[str]
    covariates: Sequence[str]
    cluster: str | None
    weights: str | None
    rows_read: int
    dropped: Sequence[Drop]
    exhibits: Mapping[str, Table]
    charts: Mapping[str, Chart]
    diagnostics: Mapping[str, Scalar]
    notes: Sequence[str]
    warnings: Sequence[str]
    references: Sequence[str]
    changed_defaults: Sequence[str] | None = None  # None in results from before any default changed
    lead: int = 0  # the position of the estimate that the finding is about
    units: str | None = None  # of the estimates, where they are not the outcome's
    event_study: bool | None = None
    outcome_mean: float | None = None
    warning_codes: Sequence[str] = ()  # one for each of `warnings`
    # What `errors` words; None in results from before release 0.4.
    error_description: ErrorDescription | None = None
    rows: Any = field(default=None, compare=False)  # positions of the rows used; not stored
    scores: Any = field(default=None, compare=False)  # ClusterScores; not stored

    def __post_init__(self) -> None:
        uncoded = [UNCODED.name] * (len(self.warnings) - len(self.warning_codes))
        codes = [*self.warning_codes, *uncoded]
        object.__setattr__(self, "warning_codes", codes[: len(self.warnings)])

    @property
    def cautions(self) -> list[Caution]:
        """The warnings, each with its code."""
        return list(map(Caution, self.warning_codes, self.warnings))

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def rows_used(self) -> int:
        return self.rows_read - sum(drop.rows for drop in self.dropped)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table.frame() for name, table in self.exhibits.items()}

    def tidy(self) -> pd.DataFrame:
        """Give the estimates as a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each estimate, in the columns of estimates.csv.

        Examples
        --------
        >>> result.tidy()[["term", "estimate", "conf_low", "conf_high"]]
        """
        return tidy_frame([self])


@dataclass(frozen=True)
class Failure:
    """A model that could not be estimated."""

    model: Model
    error: DidspecError


@dataclass(frozen=True, kw_only=True)
class Run:
    """Every model of a spec, and what it takes to run them again."""

    title: str
    spec: Mapping[str, Any]
    data: Mapping[str, Any]
    seed: int
    versions: Mapping[str, str]
    outcomes: Sequence[Result | Failure]
    left_out: Sequence[Model] = ()  # models of the spec that this run was told to skip
    order: Sequence[str] = ()  # the names of all the spec's models

    @property
    def results(self) -> list[Result]:
        return [outcome for outcome in self.outcomes if isinstance(outcome, Result)]

    @property
    def failures(self) -> list[Failure]:
        return [outcome for outcome in self.outcomes if isinstance(outcome, Failure)]


def with_cautions(result: Result, cautions: Iterable[Caution]) -> Result:
    """The result with these warnings in place of its own."""
    listed = list(cautions)
    sentences = [caution.text for caution in listed]
    codes = [caution.code for caution in listed]
    return replace(result, warnings=sentences, warning_codes=codes)


def tidy_table(results: Sequence[Result]) -> Table:
    columns: dict[str, list[Scalar]] = {name: [] for name in TIDY_COLUMNS}
    for result in results:
        for row in result.estimates:
            columns["model"].append(result.name)
            columns["n"].append(result.n)
            for name in ("term", "at", *MEASURES, "df"):
                columns[name].append(getattr(row, name))
    return Table("Estimates", columns)


def tidy_frame(results: Sequence[Result]) -> pd.DataFrame:
    table = tidy_table(results)
    numeric = [*MEASURES, "df"]
    if not any(isinstance(at, str) for at in table.columns["at"]):
        numeric.append("at")
    return table.frame().astype(dict.fromkeys(numeric, float))
