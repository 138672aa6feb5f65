"""`python -m benchmarks r`

Compares `staggered` and `did` under `vcov: robust` with R's did and fixest, on awkward panels.
A row may differ from the package's only under a rule of `r_differences`. Every row must also equal
the one that R gives when it follows the manual.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import didspec
from benchmarks.awkward_panels import Case, draw
from benchmarks.r_answers import ask_didspec, ask_r, formula_of, side_by_side
from benchmarks.r_differences import RULES, reasons_for

PANELS = 400
TITLES = {"staggered": "`staggered`", "did": "`did`", "poisson": "`did`, Poisson"}


@dataclass(frozen=True, kw_only=True)
class Verdict:
    case: Case
    equal_rows: int = 0
    largest_gap: float = 0.0  # among the rows that must be equal, and are
    reasons: frozenset[str] = frozenset()  # the rules that a differing row needed
    both_refuse: bool = False
    fault: str = ""

    @property
    def kind(self) -> str:
        if self.fault:
            return "Unexplained"
        if self.both_refuse:
            return "Both refuse"
        return "Differ by a rule" if self.reasons else "Equal"


def judge(case: Case, answers: pd.DataFrame) -> Verdict:
    refusals = answers.refusal.dropna().tolist()
    try:
        result = ask_didspec(case)
    except didspec.DidspecError as error:
        if answers[answers.source == "package"].estimate.isna().all():
            return Verdict(case=case, both_refuse=True)
        return Verdict(case=case, fault=f"only didspec refuses: {error.cause}")
    if refusals:
        return Verdict(case=case, fault=f"only R refuses: {refusals[0]}")

    ours = result.tidy()
    by_manual = answers[answers.source == "manual"]
    if by_manual.std_error.isna().all() and "indefinite_covariance" in result.warning_codes:
        # Both found a negative variance, so R has no error to compare with.
        by_manual = by_manual.assign(std_error=ours.std_error.item())
    rows = side_by_side(ours, answers[answers.source == "package"])
    differing = rows[rows.differs]
    reasons = pd.Series(reasons_for(case, differing.index), differing.index, dtype=object)
    under_no_rule = rows.drop(reasons.dropna().index)
    must_agree = pd.concat({"package": under_no_rule, "manual": side_by_side(ours, by_manual)})
    faults = must_agree[must_agree.differs]
    return Verdict(
        case=case,
        equal_rows=len(rows) - len(differing),
        largest_gap=max(must_agree.gap[~must_agree.differs], default=0.0),
        reasons=frozenset(reasons.dropna()),
        fault=faults.drop(columns="differs").to_string() if len(faults) else "",
    )


def report(verdicts: Sequence[Verdict]) -> None:
    for verdict in verdicts:
        if verdict.fault:
            model = verdict.case.model
            print(f"\n{formula_of(model)}\n{model}\n{verdict.fault}")

    kinds = ["Equal", "Differ by a rule", "Both refuse", "Unexplained"]
    print(f"\n| Model | Panels | {' | '.join(kinds)} | Equal rows | Largest gap |")
    print("|---" * (len(kinds) + 4) + "|")
    for term, title in TITLES.items():
        of_term = [verdict for verdict in verdicts if verdict.case.model.term == term]
        counts = Counter(verdict.kind for verdict in of_term)
        equal_rows = sum(verdict.equal_rows for verdict in of_term)
        largest_gap = max((verdict.largest_gap for verdict in of_term), default=0.0)
        numbers = [len(of_term), *(counts[kind] for kind in kinds), equal_rows]
        cells = " | ".join(f"{number:,}" for number in numbers)
        print(f"| {title} | {cells} | {largest_gap:.0e} |")

    print("\n| Rule | Panels |\n|---|---|")
    for name in RULES:
        print(f"| {name} | {sum(name in verdict.reasons for verdict in verdicts)} |")


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks r", description=__doc__)
    parser.add_argument("--panels", type=int, default=PANELS, help="how many to draw")
    parser.add_argument("--seed", type=int, default=0, help="that of the first panel")
    parser.add_argument("--rscript", default="Rscript", help="its path, if it is not on PATH")
    parser.add_argument("--keep", type=Path, help="a folder for the panels and R's answers")
    options = parser.parse_args(arguments)
    if options.panels < 1 or options.seed < 0:
        parser.error("--panels must be at least 1, and --seed at least 0")
    rscript = shutil.which(options.rscript)
    if rscript is None:
        parser.error(f"{options.rscript} was not found: install R, or give --rscript its path")

    cases = [draw(options.seed + number) for number in range(options.panels)]
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        answers = ask_r(cases, rscript, folder)
    verdicts = [judge(case, answers[answers.name == case.model.name]) for case in cases]
    report(verdicts)
    return 1 if any(verdict.fault for verdict in verdicts) else 0
