"""The tables and the figure that ipt and gipt share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from didspec.backends.shared.descriptives import summary_of
from didspec.backends.shared.wording import estimate_row, measures
from didspec.backends.tilting.arms import ARMS, GlobalFit, TiltingData
from didspec.backends.tilting.numerics import tilting
from didspec.results import Chart, Estimate, Layer, Panel, Scalar, Table
from didspec.stats.arrays import Array

_MOST_DRAWN_MOMENTS = 25


def global_rows(fit: GlobalFit) -> list[Estimate]:
    """IPT and, where it could be estimated, quasi-DID."""
    rows = [estimate_row("ate", None, fit.interval, label="IPT")]
    if fit.quasi_did:
        rows.append(fit.quasi_did.row("quasi_did", None, index=0, label="Quasi-DID"))
    return rows


def coefficient_table(data: TiltingData, tilted: tilting.Effects) -> Table:
    terms, matrix = data.basis.to_own_scale()
    columns: dict[str, object] = {
        "term": ["constant", *(data.moment_name(*term) for term in terms)]
    }
    for side, sign in ((1, 1), (0, -1)):
        influence = tilting.delta_influence(
            data.arms(), [w[None] for w in data.weights], tilted, side
        )
        columns[ARMS[side]] = sign * matrix @ tilted.tilts[side].delta[0]
        columns[f"{ARMS[side]}_std_error"] = np.sqrt(
            tilting.variances([matrix @ part for part in influence], data.clusters)
        )
    note = (
        "On the covariates' own scale. The control arm's are negated, so that both read as logit coefficients of the "
        "propensity score."
    )
    return Table.of("Tilting coefficients of the global fit", columns, note)


def balance_chart(names: Sequence[str], before: Array, after: Array, x_label: str) -> Chart:
    shown = np.sort(np.argsort(-np.abs(before), kind="stable")[:_MOST_DRAWN_MOMENTS])
    places = -np.arange(len(shown), dtype=float)
    layers = [
        Layer("vline", [0], colour=None),
        Layer("points", before[shown], places, label="Before", colour=1),
        Layer("points", after[shown], places, label="After tilting"),
    ]
    ticks = [(float(place), names[at]) for place, at in zip(places, shown.tolist(), strict=True)]
    caption = "Powers are of the centred covariate."
    if len(shown) < len(names):
        caption += f" The {len(shown)} least balanced moments are shown."
    return Chart("Balance of the moments", [Panel(x_label, "", layers, y_ticks=ticks)], caption)


def comparison_table(rows: Sequence[Estimate]) -> Table:
    records = [{"method": row.label, **measures(row)} for row in rows]
    return Table.from_rows(
        "Beside other estimators",
        records,
        "Quasi-DID regresses the outcome on the treatment and the same moments.",
        printed=True,
    )


def target_coefficients(data: TiltingData, deltas: Array) -> Table:
    terms, matrix = data.basis.to_own_scale()
    names = ["constant", *(data.moment_name(*term) for term in terms)]
    # A target that fell back has no coefficients for the location.
    missing = np.isnan(deltas) @ (matrix != 0).T
    missing[..., 0] = np.isnan(deltas[..., 0])
    values = np.where(missing, np.nan, np.nan_to_num(deltas) @ matrix.T)
    columns: dict[str, object] = {"target": range(1, len(deltas) + 1)}
    for side, sign in ((1, 1), (0, -1)):
        columns |= {
            f"{ARMS[side]}_{name}": sign * own
            for name, own in zip(names, values[:, side].T, strict=True)
        }
    return Table.of(
        "Tilting coefficients at each target", columns, "On the scale of those of the global fit."
    )


def descriptive_tables(data: TiltingData, fit: GlobalFit) -> dict[str, Table]:
    """The outcome and the covariates in each arm, and the coefficients of quasi-DID."""
    request, covariates = data.sample.request, data.sample.covariates
    variables = {
        request.name(request.outcome): data.sample.outcome,
        **dict(zip(covariates.names, covariates.values.T, strict=True)),
    }
    records = [
        {"variable": name, "arm": arm, **summary_of(own, weights)}
        for name, values in variables.items()
        for arm, own, weights in zip(ARMS, data.by_arm(values), data.weights, strict=True)
    ]
    note = "Inside the area; the treated arm is its later rows." if data.outside else ""
    tables = {"descriptives": Table.from_rows("Descriptive statistics by arm", records, note)}
    if (regression := fit.quasi_did) and regression.fit.dense_kept.all():
        terms, matrix = data.basis.to_own_scale()
        count = len(data.basis.source)
        own_scale = block_diag(matrix[1:, 1:], np.eye(len(regression.problem.names) - count))
        everything = regression.problem.errors.assess(
            regression.fit, len(regression.problem.names), np.random.default_rng(0)
        )
        columns = {
            "term": [
                *(data.moment_name(*term) for term in terms),
                *regression.problem.names[count:],
            ],
            "estimate": own_scale @ everything.effects,
            "std_error": np.sqrt(np.vecdot(own_scale @ everything.covariance, own_scale)),
        }
        tables["quasi_did"] = Table.of(
            "Coefficients of quasi-DID", columns, f"R² is {regression.r_squared:.3f}."
        )
    return tables


def diagnostics(fit: GlobalFit) -> dict[str, Scalar]:
    found: dict[str, Scalar] = {"change_outside": fit.outside.estimate} if fit.outside else {}
    return found | ({"quasi_did_r_squared": fit.quasi_did.r_squared} if fit.quasi_did else {})
