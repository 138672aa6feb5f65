"""gipt(x, loc=[lat, lon], bw=): an average effect at every location."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends import gipt_charts, gipt_targets, tilting_design
from didspec.backends.arguments import COLUMN, POSITIVE, choice, either, several
from didspec.backends.sample import Context, Request, Sample, SideFile
from didspec.backends.signature import Backend, Parameter, Signature, Starter
from didspec.backends.wording import describe, figure, with_error
from didspec.errors import DataError, EstimationError, SpecError
from didspec.results import Estimate, Findings, Outline, Scalar, Table
from didspec.stats.arrays import Array, divide
from didspec.stats.geometry import check_coordinates, embed
from didspec.stats.inference import q_values, two_sided_p
from didspec.stats.local_tilting import OUT_OF_REACH, Field, Local

SIGNATURE = Signature(
    term="gipt",
    method="Geographically weighted inverse probability tilting",
    summary="An average effect around every location, by tilting with kernel weights.",
    parameters=(
        tilting_design.BALANCED,
        Parameter("loc", several(COLUMN, 1, 10), "The coordinates.", required=True),
        Parameter(
            "bw",
            either(POSITIVE, choice("auto", "smallest")),
            "The bandwidth, in the units of loc or in distance_unit.",
            "auto",
        ),
        Parameter(
            "distance_unit",
            choice("planar", "km", "mi", "m", "ft"),
            "Any but planar reads loc as [lat, lon], with great-circle distances.",
            "planar",
        ),
        Parameter(
            "targets",
            gipt_targets.TARGETS,
            "Where to estimate. By default every row, or 2,000 of them above 20,000 rows.",
        ),
        tilting_design.MOMENTS,
        Parameter(
            "form",
            choice("default", "printed"),
            "`printed` follows the paper's equations, which do not balance the covariates.",
            "default",
        ),
    ),
    rows="`ate` at target 1, 2, ...; `aate`",
    roles=("treat",),
    required_roles=("treat",),
    spreads=True,
    starter=Starter("gipt_confounded", "y ~ gipt(x, loc=[l1, l2], bw=0.3)", {"treat": "d"}),
    references=(
        tilting_design.GRAHAM,
        'Cohen and Yang (2019), "Inverse Probability Tilting with Heterogeneous Average Treatment Effects".',
    ),
)
_FAR = 2.0  # bandwidths


@dataclass(frozen=True)
class GiptDesign:
    sample: Sample
    outline: Outline
    data: tilting_design.TiltingData
    places: Array
    targets: Array | int


def check(request: Request) -> Request:
    if request["distance_unit"] != "planar" and len(request["loc"]) != 2:
        raise SpecError(
            "with a distance_unit, loc must be [lat, lon]",
            request.at("loc"),
            "give two columns, or remove distance_unit",
        )
    gipt_targets.check_targets(request)
    if isinstance(request["targets"], gipt_targets.File):
        request = replace(request, file=SideFile(request["targets"].path, request["loc"], request.at("targets")))
    return tilting_design.check_covariates(request)


def design(sample: Sample) -> GiptDesign:
    request = sample.request
    estimand = (
        f"The effect of {request.name(request.roles['treat'])} on {request.name(request.outcome)}, averaged with "
        "kernel weights around each target. An interval covers that smoothed effect, not the effect at the exact "
        "point."
    )
    data, outline = tilting_design.prepare(sample, estimand)
    places, unit = np.column_stack([sample.numbers(node) for node in request["loc"]]), request["distance_unit"]
    check_coordinates(places, unit, [str(node) for node in request["loc"]])
    if not np.ptp(places, axis=0).any():
        raise DataError("every row has the same location", request.at("loc"), "check loc, or use ipt()")
    targets, note = gipt_targets.plan_targets(sample, places, unit)
    notes, warnings = [*outline.notes, note], list(outline.warnings)
    if unit == "planar" and gipt_charts.looks_geographic(request, places):
        notes.append(
            "Distances are in degrees, in which longitude counts for too much away from the equator. "
            "distance_unit=km gives great-circle distances."
        )
    if request["form"] == "printed":
        warnings.append(
            "form=printed does not balance the covariates. It is biased where they confound the treatment, and it "
            "changes when a constant is added to one. Use it only to compare with the paper."
        )
    return GiptDesign(sample, replace(outline, notes=notes, warnings=warnings), data, places, targets)


def estimate(design: GiptDesign, context: Context) -> Findings:
    data, request, targets = design.data, design.sample.request, design.targets
    unit, level = request["distance_unit"], request.inference.level
    overall, ipt = tilting_design.global_fit(data)
    field = Field(
        arms=data.arms(batched=True),
        points=data.by_arm(embed(design.places, unit)),
        weights=None if design.sample.weights is None else data.weights,
        clusters=data.clusters,
        starts=[tilt.delta[0, 1:] for tilt in overall.tilts],
        unit=unit,
        raw=np.vstack(data.by_arm(design.sample.covariates.values)) if request["form"] == "printed" else None,
        powered=data.powered,
        moments=request["moments"],
    )
    if isinstance(targets, int):
        targets = design.places[np.sort(context.rng(3).choice(len(design.places), targets, replace=False))]
    found = gipt_targets.solve_targets(request, field, [pi[0] for pi in overall.weights], embed(targets, unit), context)
    local, solved = found.local, found.local.solved
    if not local.average_error > 0:
        raise EstimationError(
            f"{request.outcome} does not vary around any target", request.at("bw"), "widen the bandwidth"
        )
    tested = local.error > 1e-11 * np.ptp(design.sample.outcome)
    p_values, adjusted = (
        np.where(tested, two_sided_p(divide(local.estimate, local.error)), np.nan),
        np.full(len(targets), np.nan),
    )
    adjusted[tested] = q_values(p_values[tested])
    status, significant = _status(local, tested), adjusted < 1 - level
    rows = [
        with_error("ate", at, value, error, level, None, f"Target {at}", headline=False)
        if has_error
        else Estimate("ate", at, value if value == value else None, label=f"Target {at} ({state})", headline=False)
        for at, (value, error, has_error, state) in enumerate(
            zip(local.estimate.tolist(), local.error, tested, status, strict=True), 1
        )
    ]
    mean = float(local.estimate[solved].mean())
    average = with_error("aate", None, mean, local.average_error, level, None, "Average over targets")

    columns = {
        "target": range(1, len(targets) + 1),
        **{f"at_{node}": place for node, place in zip(request["loc"], targets.T, strict=True)},
    }
    columns |= {
        "estimate": local.estimate,
        "std_error": np.where(tested, local.error, np.nan),
        "p_value": p_values,
        "q_value": adjusted,
    }
    columns |= {
        f"effective_{arm}": sizes for arm, sizes in zip(tilting_design.ARMS, local.effective_sizes.T, strict=True)
    }
    before, after = np.abs(local.gaps[solved]).mean(axis=0)
    gap = "Mean absolute gap between the arms, in standard deviations"
    tables = {
        "comparison": tilting_design.comparison_table(
            [replace(average, label="GIPT, average"), replace(ipt, label="IPT"), *tilting_design.quasi_did(data)]
        ),
        "summary": _summary(local),
        "targets": Table.of("Each target", {**columns, "status": status}, "q-values are Benjamini and Hochberg's."),
        "balance": Table.of(
            "Balance around the targets", {"moment": data.moment_names, "before": before, "after": after}, f"{gap}."
        ),
        "coefficients": tilting_design.coefficient_table(data, overall),
    }
    charts = {
        "map": gipt_charts.effect_map(request, targets, found, significant),
        "distribution": gipt_charts.distribution(request, local.estimate[solved], mean, float(overall.estimate[0])),
        "balance": tilting_design.balance_chart(data.moment_names, before, after, gap),
    }
    if found.criterion is not None:
        tables["bandwidths"] = Table.of(
            "Leave-one-out error of each bandwidth", {"bandwidth": found.candidates, "error": found.criterion}
        )
        charts["bandwidth"] = gipt_charts.criterion(found)
    above, below = (int(np.count_nonzero(significant & side)) for side in (local.estimate > 0, local.estimate < 0))
    flagged = sum(state.startswith("borrowed") for state in status)
    diagnostics: dict[str, Scalar] = {
        "bandwidth": found.value,
        "targets": len(targets),
        "solved": int(solved.sum()),
        "flagged": flagged,
    }
    diagnostics |= {"significant_above_zero": above, "significant_below_zero": below}
    subject = (
        f"The effect of {request.name(request.roles['treat'])} on {request.name(request.outcome)}, averaged over "
        f"{solved.sum():,} targets,"
    )
    sentence = describe(subject, average, level)
    sentence += (
        f" Local estimates run from {figure(np.nanmin(local.estimate))} to {figure(np.nanmax(local.estimate))}; "
        f"allowing for multiple tests, {above:,} are significantly above zero and {below:,} below."
    )
    notes = (
        [f"bw={request['bw']} chose the bandwidth {found.value:g}. The intervals take it as given."]
        if found.candidates is not None
        else []
    )
    return Findings(
        sentence, [*rows, average], tables, charts, diagnostics, notes, _warnings(local, flagged), lead=len(rows)
    )


def _status(local: Local, tested: Array) -> list[str]:
    conditions = {
        "unsolved: no treated row within reach": ~local.solved & (local.nearest[:, 1] > OUT_OF_REACH),
        "unsolved: no control row within reach": ~local.solved & (local.nearest[:, 0] > OUT_OF_REACH),
        "unsolved: the arms do not overlap here": ~local.solved,
        "borrowed: an arm is beyond two bandwidths": local.nearest.max(axis=1) > _FAR,
        "borrowed: an arm's effective size is under 10": local.effective_sizes.min(axis=1)
        < tilting_design.FEW_EFFECTIVE_ROWS,
        "no error: the outcome does not vary here": ~tested,
    }
    return [str(state) for state in np.select(list(conditions.values()), list(conditions), "ok")]


def _summary(local: Local) -> Table:
    rows = [
        {
            "of": name,
            "mean": values.mean(),
            "standard_deviation": values.std(),
            "least": values.min(),
            "greatest": values.max(),
        }
        for name, values in (
            ("estimates", local.estimate[local.solved]),
            ("standard errors", local.error[local.solved]),
        )
    ]
    return Table.from_rows(
        "Summary of the solved targets", rows, "The mean of the errors is not the error of the average.", printed=True
    )


def _warnings(local: Local, flagged: int) -> list[str]:
    warnings, count = [], len(local.solved)
    if unsolved := int(np.count_nonzero(~local.solved)):
        warnings.append(
            f"{unsolved:,} of the {count:,} targets have no estimate, because no weights balance the arms there. They "
            "are left out of the average. A larger bw solves more."
        )
    if flagged:
        warnings.append(
            f"At {flagged:,} of the {count:,} targets an arm has few effective rows or none nearby. The estimate "
            "there is borrowed from elsewhere, and its interval can be too short."
        )
    thin = int(np.count_nonzero(local.effective_sizes[local.solved].min(axis=1) < tilting_design.FEW_FOR_AN_INTERVAL))
    if thin > 0.05 * count:
        warnings.append(
            f"At {thin:,} of the {count:,} targets an arm's effective size is under "
            f"{tilting_design.FEW_FOR_AN_INTERVAL}. Intervals there cover less often than they claim, and a larger bw "
            "helps."
        )
    return warnings


BACKEND = Backend(SIGNATURE, design, estimate, check)
