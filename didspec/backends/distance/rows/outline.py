"""What is known of a ring model before it is fitted: its cells, its sites, and what in them should worry a reader."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.findings.site_findings import unused_sites
from didspec.backends.distance.fitting.by_site import describe_errors
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.layout import Layout, cells_of
from didspec.errors import listing
from didspec.results import Outline, Table
from didspec.stats.factors import Factor, crosstab

_SMALL_CELL = 10
_FEW_IN_A_CELL = 2  # clusters


def outline_rings(model: RingModel, outline: Outline, affected: float) -> Outline:
    """`affected` is the distance out to which the treatment is taken to reach."""
    layout, rings, spans = model.layout, model.rings, model.spans
    counts = layout.counts(rings)
    columns = {
        "ring": range(1, rings.size + 1),
        "from": [s[0] for s in spans],
        "to": [s[1] for s in spans],
    }
    columns |= dict(zip(layout.period_names, counts.T, strict=True))
    table = Table.of(
        f"{layout.counted.capitalize()} in each ring", columns, "The last ring is the reference."
    )
    warnings = [*layout.warnings, *outline.warnings]
    if counts.min() < _SMALL_CELL:
        ring = int(np.argmin(counts.min(axis=1))) + 1
        warnings.append(
            f"The smallest cell, in ring {ring}, has only {counts.min()} of the {layout.counted}, so its interval is "
            "unreliable."
        )
    assumptions = list(outline.assumptions)
    if layout.form == "cross-sections":
        assumptions.append("The mix of units at each distance stays the same over time.")
    notes = [
        f"The data are read as {'a ' if 'panel' in layout.form else ''}{layout.form}.",
        *layout.notes,
    ]
    outline = replace(
        layout.problem.describe(outline),
        assumptions=assumptions,
        n=len(model.sample) if model.stage else len(layout.distance),
        n_counts=layout.counted,
        tables={"cells": table},
        notes=[*notes, *outline.notes],
        warnings=[*warnings, *_thin_cells(layout, rings), *_overlap(layout.sample, affected)],
        changed_defaults=[*layout.changed_defaults, *outline.changed_defaults],
    )
    if not model.stage:
        return outline
    errors = describe_errors(model.stage)
    notes, warnings = unused_sites(model.stage)
    return replace(
        outline,
        estimand=f"{outline.estimand} It is estimated within each site, and averaged over the treated rows.",
        errors=errors,
        cluster=errors.cluster_names,
        fixed_effects=[*model.stage.fixed_names, *outline.fixed_effects],
        notes=[*outline.notes, *notes],
        warnings=[*outline.warnings, *warnings],
    )


def _thin_cells(layout: Layout, rings: Factor) -> Sequence[str]:
    warnings = []
    for clusters in layout.problem.clusters:
        seen = np.asarray(
            (crosstab(cells_of(rings, layout.period), clusters.factor) > 0).sum(axis=1)
        )
        if thin := [
            divmod(cell, layout.period.size)
            for cell in np.flatnonzero(seen <= _FEW_IN_A_CELL).tolist()
        ]:
            names = listing(
                (f"ring {ring + 1} ({layout.period_names[period]})" for ring, period in thin), 4
            )
            warnings.append(
                f"These rest on one or two clusters of {clusters.name}, so their intervals cannot be trusted: {names}."
            )
    return warnings


def _overlap(sample: Sample[DistanceOptions], affected: float) -> Sequence[str]:
    if sample.geography is None:
        return []
    twice = int(np.count_nonzero(sample.geography.second[sample.rows] <= affected))
    if not twice:
        return []
    edge = f"{affected:.6g}"
    fix = f"where: second_dist > {edge}" if sample.geography.plain else "A where: on second_dist"
    return [
        f"{twice:,} rows lie within {edge} of a second site, and may be affected by both. {fix} removes them."
    ]
