"""Where the errors of a model by site are not those that `vcov` and `cluster` name."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.distance import codes
from didspec.backends.distance.fitting.by_site import FEW_SITES, FirstStage
from didspec.backends.distance.fitting.site_errors import (
    describe_errors,
    eligible_ways,
    main_clusters,
)
from didspec.cautions import Caution
from didspec.errors import counted
from didspec.inference.averaging import Averaged
from didspec.inference.uncertainty import Uncertainty
from didspec.results import Outline

# By site these two correct the clusters' scores, and have no form for single rows.
_NEED_CLUSTERS = ("cr2", "jackknife")


def with_error_remarks(outline: Outline, stage: FirstStage) -> Outline:
    return replace(
        outline,
        notes=[*outline.notes, *_finer_ways(stage)],
        warnings=[*outline.warnings, *_unapplied_vcov(stage)],
        changed_defaults=[*outline.changed_defaults, *_second_way_leads(stage)],
    )


def _unapplied_vcov(stage: FirstStage) -> list[Caution]:
    vcov = stage.layout.sample.request.inference.vcov
    if vcov not in _NEED_CLUSTERS or main_clusters(stage) is not None:
        return []
    sites = counted(stage.used_site_count, "usable site")
    text = (
        f"vcov: {vcov} is not applied, and the errors are robust (HC1). By site it needs a cluster "
        f"or {FEW_SITES} usable sites, and this model has {sites}. "
        "Set cluster, or method=pooled, to apply it."
    )
    return [codes.ROW_ERRORS_STAND_IN.warn(text)]


def _finer_ways(stage: FirstStage) -> list[str]:
    """Of the ways that the user named, those that the errors' own clusters hold."""
    main = main_clusters(stage)
    if main is None or "cluster" not in stage.layout.sample.request.roles:
        return []
    used = {way.name for way in describe_errors(stage).clusters}
    return [
        f"Each cluster of {way.name} lies within one of {main.name}, so errors by {main.name} "
        "allow for it."
        for way in stage.layout.problem.clusters
        if way.name not in used
    ]


def _second_way_leads(stage: FirstStage) -> list[str]:
    ways = eligible_ways(stage)
    if len(ways) < 2 or main_clusters(stage) is not ways[1]:
        return []
    return ["By site, the errors no longer depend on which of two clusters is named first."]


def lone_cluster_warnings(stage: FirstStage, uncertainty: Uncertainty) -> list[Caution]:
    """One cluster shows no spread, so an effect that it alone carries takes the rows' errors."""
    if not isinstance(uncertainty, Averaged) or uncertainty.stand_in is None:
        return []
    contrasts = uncertainty.scores.each()
    alone = sum(contrast.treated_clusters == 1 for contrast in contrasts)
    request = stage.layout.sample.request
    asked = "clustered errors"
    if request.inference.vcov != "auto":
        asked = f"vcov: {request.inference.vcov}"
    stand_in = "Errors by unit" if "unit" in request.roles else "Robust (HC1) errors"
    main = uncertainty.description.clusters[0]
    text = (
        f"One cluster of {main.name} holds all the treated rows of {alone:,} of the "
        f"{counted(len(contrasts), 'effect')}. {stand_in} stand in for {asked} there."
    )
    return [codes.ROW_ERRORS_STAND_IN.warn(text)]
