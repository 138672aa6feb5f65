"""The tables and the figure that ipt and gipt share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from didspec.backends.shared import linear
from didspec.backends.shared.descriptives import summary_of
from didspec.backends.shared.wording import estimate_row, measures
from didspec.backends.tilting.arms import ARMS, TiltingData
from didspec.backends.tilting.global_fit import GlobalFit
from didspec.backends.tilting.numerics import scores, tilting
from didspec.results import Chart, Estimate, Layer, Panel, Scalar, Table
from didspec.stats.arrays import Array

_MOST_DRAWN_MOMENTS = 25  # the labels of more would run into each other
# Each arm's side, treated first, and the sign that makes its δ a propensity's coefficients.
_SIDES_AND_SIGNS = ((1, 1), (0, -1))


def global_rows(fit: GlobalFit) -> list[Estimate]:
    """IPT and, where it could be estimated, quasi-DID."""
    rows = [estimate_row("ate", None, fit.interval, label="IPT")]
    if fit.quasi_did:
        rows.append(fit.quasi_did.row("quasi_did", None, index=0, label="Quasi-DID"))
    return rows


def _own_scale(data: TiltingData) -> tuple[list[str], Array]:
    """The raw terms' names, and the matrix that turns coefficients on [1, t] into theirs."""
    terms, matrix = data.basis.to_own_scale()
    names = [data.moment_name(source, power) for source, power in terms]
    return ["constant", *names], matrix


def coefficient_table(data: TiltingData, tilted: tilting.Effects) -> Table:
    names, to_own_scale = _own_scale(data)
    columns: dict[str, object] = {"term": names}
    for side, sign in _SIDES_AND_SIGNS:
        influence = tilting.delta_influence(data.arms(), data.global_weights, tilted, side)
        rescaled = [to_own_scale @ in_arm for in_arm in influence]
        columns[ARMS[side]] = sign * to_own_scale @ tilted.tilts[side].delta[0]
        columns[f"{ARMS[side]}_std_error"] = np.sqrt(scores.variances(rescaled, data.clusters))
    note = (
        "On the covariates' own scale. The control arm's are negated, so that both read as logit "
        "coefficients of the propensity score."
    )
    return Table.of("Tilting coefficients of the global fit", columns, note)


def balance_chart(names: Sequence[str], before: Array, after: Array, x_label: str) -> Chart:
    worst_first = np.argsort(-np.abs(before), kind="stable")
    shown = np.sort(worst_first[:_MOST_DRAWN_MOMENTS])
    heights = -np.arange(len(shown), dtype=float)
    layers = [
        Layer("vline", [0], colour=None),
        Layer("points", before[shown], heights, label="Before", colour=1),
        Layer("points", after[shown], heights, label="After tilting"),
    ]
    shown_names = [names[moment] for moment in shown.tolist()]
    ticks = list(zip(heights.tolist(), shown_names, strict=True))
    caption = "Powers are of the centred covariate."
    if len(shown) < len(names):
        caption += f" The {len(shown)} least balanced moments are shown."
    return Chart("Balance of the moments", [Panel(x_label, "", layers, y_ticks=ticks)], caption)


def comparison_table(rows: Sequence[Estimate]) -> Table:
    records = [{"method": row.label, **measures(row)} for row in rows]
    note = "Quasi-DID regresses the outcome on the treatment and the same moments."
    return Table.from_rows("Beside other estimators", records, note, printed=True)


def target_coefficients(data: TiltingData, deltas: Array) -> Table:
    names, to_own_scale = _own_scale(data)
    # A target that fell back has no coefficients for the location, but it does have a constant.
    missing = np.isnan(deltas) @ (to_own_scale != 0).T
    missing[..., 0] = np.isnan(deltas[..., 0])
    coefficients = np.nan_to_num(deltas) @ to_own_scale.T
    coefficients[missing] = np.nan
    columns: dict[str, object] = {"target": range(1, len(deltas) + 1)}
    for side, sign in _SIDES_AND_SIGNS:
        for index, name in enumerate(names):
            columns[f"{ARMS[side]}_{name}"] = sign * coefficients[:, side, index]
    note = "On the scale of those of the global fit."
    return Table.of("Tilting coefficients at each target", columns, note)


def descriptive_tables(data: TiltingData, fit: GlobalFit) -> dict[str, Table]:
    """The outcome and the covariates in each arm, and the coefficients of quasi-DID."""
    tables = {"descriptives": _descriptives(data)}
    if fit.quasi_did and fit.quasi_did.fit.dense_kept.all():
        tables["quasi_did"] = _quasi_did_table(data, fit.quasi_did)
    return tables


def _descriptives(data: TiltingData) -> Table:
    request = data.sample.request
    covariates = data.sample.covariates
    variables = {request.name(request.outcome): data.sample.outcome}
    variables.update(zip(covariates.names, covariates.values.T, strict=True))
    weights = data.weights
    records = []
    for name, values in variables.items():
        for side, in_arm in enumerate(data.by_arm(values)):
            summary = summary_of(in_arm, weights[side])
            records.append({"variable": name, "arm": ARMS[side], **summary})
    note = "Inside the area; the treated arm is its later rows." if data.outside else ""
    return Table.from_rows("Descriptive statistics by arm", records, note)


def _quasi_did_table(data: TiltingData, regression: linear.Regression) -> Table:
    """With M the matrix to the covariates' own scale: M b, and the roots of diag(M V M')."""
    problem = regression.problem
    names, with_constant = _own_scale(data)
    indicators = problem.names[len(data.basis.source) :]
    to_own_scale = block_diag(with_constant[1:, 1:], np.eye(len(indicators)))
    assessed = problem.errors.assess(regression.fit, len(problem.names), np.random.default_rng(0))
    variances = np.vecdot(to_own_scale @ assessed.covariance, to_own_scale)
    columns = {
        "term": [*names[1:], *indicators],
        "estimate": to_own_scale @ assessed.effects,
        "std_error": np.sqrt(variances),
    }
    return Table.of("Coefficients of quasi-DID", columns, f"R² is {regression.r_squared:.3f}.")


def diagnostics(fit: GlobalFit) -> dict[str, Scalar]:
    values: dict[str, Scalar] = {}
    if fit.outside:
        values["change_outside"] = fit.outside.estimate
    if fit.quasi_did:
        values["quasi_did_r_squared"] = fit.quasi_did.r_squared
    return values
