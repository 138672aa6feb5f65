"""The keys of a spec. Every scalar arrives as text and gets its type here."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from didspec import limits

SPEC_VERSION = 1
_FEWEST_SIMULATED_ROWS = 10  # fewer could hardly fill a design's cells
_MOST_SCENARIOS = 100  # each is a whole simulation
_MOST_DECIMALS = 15  # a double holds no more digits for certain


def _whole(value: Any) -> Any:
    """Lets a whole number be written as 1e6."""
    if not isinstance(value, str) or "e" not in value.lower():
        return value
    try:
        return float(value)
    except ValueError:
        return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


Text = Annotated[str, WithJsonSchema({"type": ["string", "number", "boolean"]})]
Texts = Annotated[list[Text], BeforeValidator(_listed, json_schema_input_type=Text | list[Text])]
Whole = Annotated[int, BeforeValidator(_whole)]
SampleSize = Annotated[Whole, Field(ge=_FEWEST_SIMULATED_ROWS, le=limits.SIMULATED_ROWS)]
Pair = Annotated[list[Text], Field(min_length=2, max_length=2)]
SomeTexts = Annotated[Texts, Field(min_length=1)]
KeyPairs = Annotated[dict[str, Text], Field(min_length=1)]
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
OneOrTwo = Annotated[list[Text], Field(min_length=1, max_length=2)]
GridValues = Annotated[list[Text | None], Field(min_length=1)]
DistanceUnit = Literal["mi", "km", "m", "ft", "planar"]
Vcov = Literal["auto", "robust", "hc1", "cr2", "jackknife", "wild", "iid", "placebo"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Reading(Section):
    """Options for a file whose reading is ambiguous."""

    sheet: Text | None = Field(
        default=None, description="The worksheet of a workbook, or the file in a zip archive."
    )
    delimiter: Text | None = Field(
        default=None, description="The character between cells, or 'tab' or 'space'."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    encoding: Text | None = Field(
        default=None, description="The text encoding, such as utf-8 or cp1250."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read 03/04/2020."
    )
    header_row: Whole | None = Field(
        default=None, ge=1, description="The row that holds the column names."
    )
    missing: Texts = Field(default=[], description="Further cell values that mean missing.")
    text: Texts = Field(default=[], description="Columns to keep as text, exactly as written.")
    dates: Texts = Field(default=[], description="Columns of Excel date numbers.")
    layer: Text | None = Field(default=None, description="The layer of a geographic file.")
    geometry: Text | None = Field(
        default=None, description="The column that holds shapes as WKT or WKB."
    )


class Scenario(Section):
    """Settings of a simulated design. Each design declares its own, and the planner checks them."""

    model_config = ConfigDict(extra="allow")

    n: SampleSize | None = Field(default=None, description="Sample size of a simulated design.")


class Data(Reading, Scenario):
    """Where the data come from: one of path, example and simulate."""

    model_config = ConfigDict(extra="allow")

    path: Text | None = Field(
        default=None, description="A file, a pattern such as sales_*.csv, or a folder of Parquet."
    )
    example: Text | None = Field(
        default=None, description="A real data set from an installed package."
    )
    simulate: Text | None = Field(default=None, description="A built-in simulated design.")
    seed: Whole | None = Field(default=None, ge=0, description="Seed of a simulated design.")


class Join(Reading):
    """Adds the columns of another table: many rows to one."""

    path: Text = Field(description="The other table.")
    by: SomeTexts | KeyPairs = Field(
        description="The key or keys; or each key's name here, with its name there."
    )
    rename: dict[str, Text] = Field(
        default={}, description="Columns of the other table, each with the name that it takes here."
    )


class Stack(Section):
    """From wide to long."""

    columns: SomeTexts = Field(description="The wide columns, or a pattern such as price_*.")
    into: Text = Field(description="The new column of their values.")
    names: Text = Field(description="The new column of what differs between their names.")


class Collapse(Section):
    """From rows to cells. A cell with no rows gets a count of 0."""

    by: SomeTexts = Field(description="The keys of a cell.")
    columns: dict[str, Text] = Field(description="Each new column, such as count() or mean(price).")
    fill: bool | list[Text | list[Text]] = Field(
        default=True,
        description="Whether to add the cells that have no rows; or the keys to cross, where an "
        "inner list keeps the combinations that occur.",
    )


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


Joins = Annotated[
    list[Join], BeforeValidator(_one_or_more, json_schema_input_type=Join | list[Join])
]
Stacks = Annotated[
    list[Stack], BeforeValidator(_one_or_more, json_schema_input_type=Stack | list[Stack])
]


class Sites(Reading):
    """Computes distance and timing from coordinates."""

    path: Text | None = Field(
        default=None, description="A table of points, or a file of points, lines or polygons."
    )
    at: Point | None = Field(default=None, description="A single site.")
    loc: Pair | None = Field(
        default=None, description="Latitude and longitude columns of the sites file."
    )
    data_loc: Pair | None = Field(
        default=None, description="The same in the data; by default the names in loc."
    )
    id: Text | None = Field(default=None, description="The column that names each site.")
    date: Text | None = Field(
        default=None, description="The column of opening dates; with `at`, the date itself."
    )
    distance_unit: DistanceUnit = Field(
        description="The unit of dist; planar for projected coordinates."
    )
    crs: Text | None = Field(
        default=None,
        description="The sites' coordinate system, such as EPSG:2926, if the file has none.",
    )
    data_crs: Text | None = Field(
        default=None, description="That of data_loc, which is [x, y] if it is projected."
    )
    join: Joins = Field(default=[], description="Tables to join to the sites.")
    derive: dict[str, Text] = Field(default={}, description="New columns of the sites.")
    where: Text | None = Field(default=None, description="Keeps the sites where this is true.")


class Design(Section):
    """Which column, or expression, plays which part."""

    post: Text | None = Field(default=None, description="After the event, or before.")
    time: Text | None = Field(default=None, description="The period.")
    unit: Text | None = Field(default=None, description="The unit that a panel follows.")
    group: Text | None = Field(default=None, description="The group that a row belongs to.")
    treat: Text | None = Field(default=None, description="A binary treatment.")
    site: Text | None = Field(
        default=None, description="The site that a distance is measured from."
    )
    cluster: Text | OneOrTwo | None = Field(
        default=None, description="Errors are clustered on it, or on both of a list of two."
    )
    weights: Text | None = Field(default=None, description="Row weights.")


class Conley(Section):
    """Spatial errors."""

    loc: Pair
    cutoff: float = Field(gt=0)
    distance_unit: DistanceUnit
    kernel: Literal["bartlett", "uniform"] = "bartlett"


class Spatial(Section):
    conley: Conley


class Inference(Section):
    level: float = Field(default=0.95, ge=0.5, lt=1, description="Confidence level.")
    reps: Whole = Field(
        default=999,
        ge=0,
        le=limits.REPS,
        description="Bootstrap draws; 0 gives point estimates only.",
    )
    seed: Whole = Field(default=0, ge=0, description="Seed of every random draw in estimation.")
    vcov: Vcov | Spatial = Field(
        default="auto",
        description="Errors of regressions; `placebo` calibrates any model's interval.",
    )
    placebos: Whole = Field(
        default=0, ge=0, le=limits.REPS, description="Runs of the model on invented treatments."
    )

    def stored(self) -> dict[str, Any]:
        """As results hold it. A setting that is off is left out, to match older results."""
        left_out = None if self.placebos else {"placebos"}
        return self.model_dump(mode="json", exclude=left_out)


class ModelSpec(Section):
    formula: Text
    where: Text | None = Field(
        default=None, description="Replaces the spec's where; null keeps every row."
    )
    by: Text | None = Field(
        default=None, description="Estimates each subgroup, and tests that they are equal."
    )
    design: Design | None = None
    inference: Inference | None = None
    grid: dict[str, GridValues] = Field(
        default={}, description="Values for each $name; one model is run for every combination."
    )


class Simulation(Section):
    """Settings of `didspec simulate`."""

    draws: Whole = Field(
        default=200, ge=2, le=limits.SIMULATION_DRAWS, description="Samples for each scenario."
    )
    scenarios: list[Scenario] = Field(
        default=[],
        max_length=_MOST_SCENARIOS,
        description="Changes to data:, each simulated in turn.",
    )


class Spec(Section):
    """A didspec spec."""

    version: Whole = Field(
        default=SPEC_VERSION, ge=1, le=SPEC_VERSION, description="The format of this file."
    )
    title: Text | None = None
    data: Annotated[Data, _short_for("path")] | None = None
    stack: Stacks = []
    join: Joins = []
    sites: Sites | None = None
    derive: dict[str, Text] = Field(default={}, description="New columns, in order.")
    where: Text | None = Field(default=None, description="Keeps the rows where this is true.")
    collapse: Collapse | None = None
    design: Design = Field(default_factory=Design)
    inference: Inference = Field(default_factory=Inference)
    formula: Text | None = Field(default=None, description="A single model, named 'model'.")
    grid: dict[str, GridValues] = Field(default={}, description="The grid of formula.")
    by: Text | None = Field(default=None, description="The subgroups of formula.")
    models: dict[str, Annotated[ModelSpec, _short_for("formula")]] = {}
    labels: dict[str, Text] = Field(
        default={}, description="Readable names for columns and models."
    )
    decimals: Whole | None = Field(
        default=None, ge=0, le=_MOST_DECIMALS, description="Decimal places of printed estimates."
    )
    simulation: Simulation = Field(default_factory=Simulation)


ROLES = tuple(Design.model_fields)
