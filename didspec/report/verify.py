"""What differs between a stored run and a fresh one."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from didspec.errors import printable
from didspec.report import store
from didspec.results import MEASURES, Failure, Result, Run

TOLERANCE = 1e-7
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Differences:
    spec: list[str]
    data: list[str]
    numbers: list[str]
    versions: list[str]
    tolerance: float

    def __bool__(self) -> bool:
        return bool(self.spec or self.data or self.numbers)

    def __str__(self) -> str:
        lines = []
        for name, found in (("spec", self.spec), ("data", self.data), ("numbers", self.numbers)):
            lines.append(
                f"{name}: {'changed' if found else 'unchanged'}"
                + f" (relative tolerance {self.tolerance:g})" * (name == "numbers")
            )
            lines += [f"  {line}" for line in found[:_MOST_SHOWN]]
            lines += [f"  ... and {len(found) - _MOST_SHOWN:,} more"] * (len(found) > _MOST_SHOWN)
        return printable("\n".join([*lines, *(f"note: the version of {line}" for line in self.versions)]))


def compare(stored: Run, fresh: Run, tolerance: float = TOLERANCE) -> Differences:
    old, new = ({outcome.model.name: outcome for outcome in run.outcomes} for run in (stored, fresh))
    skipped = {model.name for model in fresh.left_out}
    # A file that was only renamed is the same data.
    spec = [
        line
        for line in _changes(stored.spec, json.loads(store.dump(fresh.spec)))
        if not line.startswith(("data.path:", "sites.path:"))
    ]
    data = list(_changes(_identity(stored), _identity(fresh)))
    numbers = [f"{name}: stored, but no longer in the spec" for name in old if name not in new and name not in skipped]
    for name, now in new.items():
        if name not in old:
            numbers.append(f"{name}: not among the stored results")
            continue
        then = old[name]
        numbers += _number_changes(then, now, tolerance)
        # A model carried over by a run with --model can be older than the stored spec and hash.
        if not spec:
            spec += _changes(then.model.settings, now.model.settings, f"{name}: ")
        if not data and then.model.data_sha256 != now.model.data_sha256:
            data.append(f"{name} was estimated on other data")
    return Differences(spec, data, numbers, list(_changes(stored.versions, fresh.versions)), tolerance)


def _identity(run: Run) -> dict[str, Any]:
    return {key: value for key, value in run.data.items() if key.endswith("sha256") or key == "rows"}


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key in {**old, **new}:
        then, now = old.get(key), new.get(key)
        if isinstance(then, Mapping) and isinstance(now, Mapping):
            yield from _changes(then, now, f"{prefix}{key}.")
        elif then != now or (key in old) != (key in new):
            before, after = (
                json.dumps(side[key], ensure_ascii=False) if key in side else "not set" for side in (old, new)
            )
            yield f"{prefix}{key}: was {before}, is {after}"


def _number_changes(old: Result | Failure, new: Result | Failure, tolerance: float) -> Iterator[str]:
    name = new.model.name
    if isinstance(new, Failure):
        yield from [] if isinstance(old, Failure) else [f"{name}: can no longer be estimated: {new.error.cause}"]
        return
    if isinstance(old, Failure):
        yield f"{name}: was stored as failed, and is now estimated"
        return
    if old.n != new.n:
        yield f"{name}: n was {old.n:,}, is {new.n:,}"
    before, after = ({(row.term, row.at): row for row in result.estimates} for result in (old, new))
    typical = max(
        (abs(row.estimate) for row in old.estimates if row.estimate and math.isfinite(row.estimate)), default=0.0
    )
    for (term, at), row in {**before, **after}.items():
        label = f"{name}: {term}" + ("" if at is None else f" at {at}")
        if (term, at) not in before or (term, at) not in after:
            yield f"{label} is {'new' if (term, at) in after else 'gone'}"
            continue
        for measure in MEASURES:
            # A number near zero is judged on the scale of its error, since it has few digits of its own.
            scale = 1.0 if measure in ("statistic", "p_value") else row.std_error or typical
            then, now = getattr(before[term, at], measure), getattr(row, measure)
            if then != now and (
                None in (then, now) or not math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance * scale)
            ):
                yield f"{label}, {measure}: was {_shown(then)}, is {_shown(now)}"


def _shown(value: float | None) -> str:
    return "empty" if value is None else f"{value:.10g}"
