"""The tables and the figure that ipt and gipt share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.shared.wording import estimate_row, measures
from didspec.backends.tilting.arms import ARMS, GlobalFit, TiltingData
from didspec.backends.tilting.numerics import tilting
from didspec.results import Chart, Estimate, Layer, Panel, Table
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
    columns: dict[str, object] = {"term": ["constant", *(data.moment_name(*term) for term in terms)]}
    for side, sign in ((1, 1), (0, -1)):
        influence = tilting.delta_influence(data.arms(), [w[None] for w in data.weights], tilted, side)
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
