"""A panel's averages of effects as rows, and what a reader must know of their errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from didspec.backends.shared.wording import estimate_row, few_clusters, low_freedom
from didspec.cautions import Caution
from didspec.errors import listing
from didspec.inference import codes
from didspec.inference.aggregates import AggregateErrors
from didspec.inference.cluster_rules import FEW_TREATED, LOW_FREEDOM
from didspec.results import Estimate, Findings


def aggregate_row(blank: Estimate, errors: AggregateErrors, index: int, level: float) -> Estimate:
    """Fills in a row that has only its names."""
    if not errors.has_error(index):
        return replace(blank, estimate=float(errors.effects[index]))
    interval = errors.interval(errors.only(index), level)
    return estimate_row(blank.term, blank.at, interval, label=blank.label, headline=blank.headline)


def with_error_remarks(
    findings: Findings, errors: AggregateErrors, rows: Mapping[int, Estimate]
) -> Findings:
    """`rows` are by position among the effects. The first is the average effect."""
    warnings = list(findings.warnings)
    unknown = [row.label.lower() for row in rows.values() if row.std_error is None]
    if unknown:
        text = (
            f"Too few clusters show the noise of these, which have no error: {listing(unknown, 5)}."
        )
        warnings.append(codes.NO_INTERVAL.warn(text))
    if warning := _about_the_average(errors, rows[0]):
        warnings.append(warning)
    warnings += _about_uncorrected(errors, rows)
    notes = [*findings.notes, *_borrowing_notes(errors, rows)]
    return replace(findings, notes=notes, warnings=warnings)


def _about_uncorrected(errors: AggregateErrors, rows: Mapping[int, Estimate]) -> list[Caution]:
    """Under a `vcov` that neither borrows noise nor, it may be, allows for few clusters."""
    if errors.treated_clusters[0] <= FEW_TREATED:
        return []  # the warning about the average says it all
    warnings = []
    unmeasured = (errors.treated_clusters <= FEW_TREATED) & ~errors.borrowed
    thin = [row.label.lower() for index, row in rows.items() if unmeasured[index] and row.std_error]
    if thin:
        text = (
            f"One or two treated clusters carry {listing(thin, 5)}, whose errors are far too "
            "small. Remove vcov to borrow the controls' noise."
        )
        warnings.append(codes.FEW_TREATED_CLUSTERS.warn(text))
    if rows[0].std_error and rows[0].df is None:
        warnings += few_clusters(errors.clusters, errors.description.cluster_names or "")
    return warnings


def _borrowing_notes(errors: AggregateErrors, rows: Mapping[int, Estimate]) -> list[str]:
    borrowers = [
        row.label.lower() for index, row in rows.items() if errors.borrowed[index] and row.std_error
    ]
    if not borrowers:
        return []
    carried = "every estimate" if errors.borrowed[0] else listing(borrowers, 5)
    note = (
        f"One or two treated clusters carry {carried}. The noise there comes from controls that "
        "are given the same dates, which takes the treated to be as noisy as they are."
    )
    if errors.noise_ratio > 1:
        note += (
            f" Their earlier changes had up to {errors.noise_ratio:.2g} times the variance, which "
            "widens the errors."
        )
    return [note]


def _about_the_average(errors: AggregateErrors, average: Estimate) -> Caution | None:
    borrowed = errors.borrowed[0]
    if errors.treated_clusters[0] <= FEW_TREATED and not borrowed:
        return codes.FEW_TREATED_CLUSTERS.warn(
            "With one or two treated clusters, these errors are far too small. Remove vcov to "
            "borrow the controls' noise."
        )
    if errors.lone_control[0]:
        return codes.FEW_TREATED_CLUSTERS.warn(
            "One cluster holds all the never-treated units. Its noise goes unseen, so the interval "
            "is too short."
        )
    if average.df and average.df < LOW_FREEDOM and not borrowed:
        return low_freedom("The average effect", average.df)
    return None
