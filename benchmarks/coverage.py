"""`python -m benchmarks coverage [WORD ...] [--draws N]`

How the defaults fare on the hard designs.
"""

from __future__ import annotations

import argparse

import numpy as np

import didspec
from benchmarks.hard_designs import CASES, Case
from didspec.parallel.pool import open_workers
from didspec.studies.simulation import Series, run_study

_COVERS = (0.93, 0.98)


def simulate(case: Case, draws: int) -> dict[tuple[str, str], Series]:
    models = {
        "default": case.model,
        **({"earlier": {**case.model, **case.earlier}} if case.earlier else {}),
    }
    with open_workers(jobs=-1) as workers:
        study = run_study(didspec.load({**case.spec, "models": models}).compiled, draws, workers)
    return {(series.model, series.quantity): series for series in study.series}


def holds(case: Case, series: Series, draws: int) -> bool:
    """The default covers, or its warning names the cause and it rarely misses without one."""
    if len(series.rows) < 0.98 * draws:
        return False
    if case.warning:
        specs = (
            {**case.spec, **case.model, "data": {**case.spec["data"], "seed": seed}}
            for seed in range(10)
        )
        warnings = [
            warning for spec in specs for warning in didspec.load(spec).run()["model"].warnings
        ]
        covered_or_warned = np.fmax(series["covered"], series["warned"]).mean()
        return covered_or_warned >= _COVERS[0] and any(
            case.warning in warning for warning in warnings
        )
    return _COVERS[0] <= np.nanmean(series["covered"]) <= (1 if case.may_cover_more else _COVERS[1])


def report(case: Case, draws: int) -> bool:
    simulated = simulate(case, draws)
    met = True
    for quantity in case.quantities:
        series = simulated["default", quantity]
        earlier = simulated.get(("earlier", quantity))
        errors = series["error"]
        lengths = series["length"]
        has_estimate = np.isfinite(errors).any()
        good = holds(case, series, draws)
        cells = [
            case.title if len(case.quantities) == 1 else f"{case.title}: {quantity}",
            f"{draws:,}",
            f"{np.nanmean(errors):z.3f}" if has_estimate else "",
            f"{100 * np.nanmean(series['covered']):.1f}" + ("" if good else " MISSED"),
            f"{np.nanmedian(lengths):.3f}",
            f"{3.92 * np.sqrt(np.nanmean(series['squared_error'])):.3f}" if has_estimate else "",
            f"{100 * series['warned'].mean():.0f}",
            f"{100 * np.nanmean(earlier['covered']):.1f}" if earlier else "",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
        met &= good
    return met


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks coverage")
    parser.add_argument(
        "words", nargs="*", help="only the designs whose title or formula holds one of these"
    )
    parser.add_argument("--draws", type=int, help="in place of each design's own number")
    options = parser.parse_args(arguments)
    print(
        "| Design | Samples | Bias | Coverage | Length | Length needed | Warned "
        "| Earlier coverage |"
    )
    print("|---" * 8 + "|")
    chosen = [
        c
        for c in CASES
        if any(word in c.title + c.model["formula"] for word in options.words or [""])
    ]
    met = [report(case, options.draws or case.draws) for case in chosen]
    return 0 if all(met) else 1
