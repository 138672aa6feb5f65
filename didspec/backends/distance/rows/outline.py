"""What is known of a ring model before it is fitted: its cells, its sites, and the doubts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance import codes
from didspec.backends.distance.findings.site_error_remarks import with_error_remarks
from didspec.backends.distance.findings.site_use import unused_sites
from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.distance.fitting.site_errors import describe_errors
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.placebos.false_dates import with_date_remarks
from didspec.backends.distance.rows.layout import Layout, cells_of
from didspec.backends.distance.rows.unapplied import unapplied
from didspec.cautions import Caution
from didspec.errors import listing
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.inference.codes import FEW_TREATED_CLUSTERS
from didspec.results import Outline, Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab

# Robust errors take a cell's variance from its own rows, and fewer than this measure it poorly.
_SMALL_CELL = 10


def outline_rings(model: RingModel, outline: Outline, affected: float) -> Outline:
    """`affected` is the distance out to which the treatment is taken to reach."""
    layout = model.layout
    counts = layout.counts(model.rings)
    assumptions = list(outline.assumptions)
    if layout.form == "cross-sections":
        assumptions.append("The mix of units at each distance stays the same over time.")
    article = "a " if layout.form in ("panel", "differenced panel") else ""
    form_note = f"The data are read as {article}{layout.form}."
    outline = layout.problem.describe(outline)
    n = len(model.sample) if model.stage else len(layout.distance)
    warnings = [
        *layout.warnings,
        *outline.warnings,
        *unapplied(layout),
        *_small_cell(layout, counts),
        *_cells_in_few_clusters(layout, model.rings),
        *_near_second_site(layout.sample, affected),
    ]
    outline = replace(
        outline,
        assumptions=assumptions,
        n=n,
        n_counts=layout.counted,
        tables={"cells": _cell_table(model, counts)},
        notes=[form_note, *layout.notes, *outline.notes],
        warnings=warnings,
        changed_defaults=[*layout.changed_defaults, *outline.changed_defaults],
    )
    outline = with_date_remarks(outline, layout)
    return _by_site(outline, model.stage) if model.stage else outline


def _by_site(outline: Outline, stage: FirstStage) -> Outline:
    errors = describe_errors(stage)
    notes, warnings = unused_sites(stage)
    method = "It is estimated within each site, and averaged over the treated rows."
    changed = list(outline.changed_defaults)
    if stage.against_reference_alone:
        reference = stage.layout.period_names[stage.layout.base]
        notes.append(f"Every period is compared with {reference} alone, as ref asks.")
        changed.append("By site, the effects are against ref, and not against all earlier periods.")
    outline = replace(
        outline,
        estimand=f"{outline.estimand} {method}",
        errors=errors,
        cluster=errors.cluster_names,
        fixed_effects=[*stage.fixed_names, *outline.fixed_effects],
        notes=[*outline.notes, *notes],
        warnings=[*outline.warnings, *warnings],
        changed_defaults=changed,
    )
    return with_error_remarks(outline, stage)


def _cell_table(model: RingModel, counts: Array) -> Table:
    layout = model.layout
    columns = {
        "ring": range(1, model.rings.size + 1),
        "from": [start for start, _ in model.spans],
        "to": [end for _, end in model.spans],
    }
    columns |= dict(zip(layout.period_names, counts.T, strict=True))
    title = f"{layout.counted.capitalize()} in each ring"
    return Table.of(title, columns, "The last ring is the reference.")


def _small_cell(layout: Layout, counts: Array) -> list[Caution]:
    smallest = counts.min()
    if smallest >= _SMALL_CELL:
        return []
    ring = int(np.argmin(counts.min(axis=1))) + 1
    text = (
        f"The smallest cell, in ring {ring}, has only {smallest} of the {layout.counted}, "
        "so its interval is unreliable."
    )
    return [codes.SMALL_RING_CELL.warn(text)]


def _cells_in_few_clusters(layout: Layout, rings: Factor) -> list[Caution]:
    warnings = []
    for way in layout.problem.clusters:
        occupied = crosstab(cells_of(rings, layout.period), way.factor) > 0
        clusters_in_cell = np.asarray(occupied.sum(axis=1))
        names = []
        for cell in np.flatnonzero(clusters_in_cell <= FEW_TREATED).tolist():
            ring, period = divmod(cell, layout.period.size)
            names.append(f"ring {ring + 1} ({layout.period_names[period]})")
        if names:
            text = (
                f"These rest on one or two clusters of {way.name}, so their intervals cannot be "
                f"trusted: {listing(names, 4)}."
            )
            warnings.append(FEW_TREATED_CLUSTERS.warn(text))
    return warnings


def _near_second_site(sample: Sample[DistanceOptions], affected: float) -> list[Caution]:
    geography = sample.geography
    if geography is None:
        return []
    count = int(np.count_nonzero(geography.second[sample.rows] <= affected))
    if not count:
        return []
    edge = f"{affected:.6g}"
    remedy = f"where: second_dist > {edge}" if geography.plain else "A where: on second_dist"
    text = (
        f"{count:,} rows lie within {edge} of a second site, and may be affected by both. "
        f"{remedy} removes them."
    )
    return [codes.NEAR_SECOND_SITE.warn(text)]
