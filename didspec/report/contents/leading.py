"""The leading estimates of several models, compared in one figure."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from didspec.results import Chart, Estimate, Layer, Model, Panel, Result

# More named rows than this make an axis taller than a page.
MOST_NAMED_ROWS = 40

Choice = tuple[str, str | None]  # a key of a grid, and one of its values


def lead(result: Result) -> Estimate:
    """The estimate that a model's finding is about."""
    return result.estimates[result.lead]


def axis_label(result: Result) -> str:
    label = f"Effect on {result.outcome}"
    return f"{label}, in {result.units}" if result.units else label


def by_units(results: Sequence[Result]) -> list[list[Result]]:
    """The results in groups that can share an axis."""
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(axis_label(result), []).append(result)
    return list(groups.values())


def forest(
    title: str,
    groups: Sequence[Sequence[Result]],
    name: Callable[[Result], str],
    most_axes: int | None = None,
) -> Chart:
    """Leading estimates one above the other, on an axis for each group."""
    drawn = groups[:most_axes]
    panels = [_forest_panel(group[:MOST_NAMED_ROWS], name) for group in drawn]
    caption = "Estimates and intervals."
    if len(drawn) < len(groups) or any(len(group) > MOST_NAMED_ROWS for group in drawn):
        caption += " Only the first are drawn; the table has all."
    return Chart(title, panels, caption)


def _forest_panel(results: Sequence[Result], name: Callable[[Result], str]) -> Panel:
    rows = [lead(result) for result in results]
    heights = [-float(position) for position in range(len(results))]
    estimates = [row.estimate for row in rows]
    low = [row.conf_low for row in rows]
    high = [row.conf_high for row in rows]
    zero = Layer("vline", [0], colour=None)
    marks = Layer("across", estimates, heights, low=low, high=high)
    ticks = list(zip(heights, map(name, results), strict=True))
    return Panel(axis_label(results[0]), "", [zero, marks], y_ticks=ticks)


def specification_curve(results: Sequence[Result], models: Sequence[Model]) -> Chart:
    """The estimates in order, above their choices. `models` includes those that failed."""
    ranked = sorted(results, key=_middle)
    panels = [_ranked_panel(ranked)]
    choices: dict[Choice, None] = {}
    for key in ranked[0].model.cell:
        for model in models:
            choices.setdefault((key, model.cell.get(key)))
    if len(choices) <= MOST_NAMED_ROWS:
        panels.append(_choices_panel(ranked, list(choices)))
    caption = "Each estimate and its interval, above the choices that gave it."
    return Chart("Specification curve", panels, caption, stacked=True)


def _middle(result: Result) -> float:
    """The leading estimate, or the middle of its interval where there is only that."""
    row = lead(result)
    if row.estimate is not None:
        return row.estimate
    low = row.conf_low or 0.0
    high = row.conf_high or 0.0
    return (low + high) / 2


def _ranked_panel(ranked: Sequence[Result]) -> Panel:
    rows = [lead(result) for result in ranked]
    ranks = range(1, len(ranked) + 1)
    estimates = [row.estimate for row in rows]
    low = [row.conf_low for row in rows]
    high = [row.conf_high for row in rows]
    zero = Layer("hline", y=[0], colour=None)
    marks = Layer("points", ranks, estimates, low=low, high=high)
    return Panel("", axis_label(ranked[0]), [zero, marks])


def _choices_panel(ranked: Sequence[Result], choices: Sequence[Choice]) -> Panel:
    """A row for each choice, with a dot below each estimate that took it."""
    ranks = []
    heights = []
    for rank, result in enumerate(ranked, start=1):
        for choice in result.model.cell.items():
            if choice in choices:
                ranks.append(rank)
                heights.append(-choices.index(choice))
    dots = Layer("points", ranks, heights, colour=None)
    ticks = [(-float(index), f"{key} = {value}") for index, (key, value) in enumerate(choices)]
    return Panel("Specifications, in order of their estimate", "", [dots], y_ticks=ticks)
