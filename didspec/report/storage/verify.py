"""What differs between a stored run and a fresh one."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from didspec.errors import printable
from didspec.report.storage import store
from didspec.report.storage.number_changes import number_changes
from didspec.results import Failure, Model, Result, Run

TOLERANCE = 1e-7
_MOST_SHOWN = 20
_EARLIER_VCOV = 'inference.vcov: was "robust", is "auto"'


@dataclass(frozen=True, kw_only=True)
class Differences:
    spec: list[str]
    data: list[str]
    numbers: list[str]
    changed_defaults: list[str]
    versions: list[str]
    tolerance: float

    def __bool__(self) -> bool:
        return bool(self.spec or self.data or self.numbers)

    def __str__(self) -> str:
        lines = []
        for name, changes in (("spec", self.spec), ("data", self.data), ("numbers", self.numbers)):
            verdict = f"{name}: {'changed' if changes else 'unchanged'}"
            lines.append(
                f"{verdict} (relative tolerance {self.tolerance:g})"
                if name == "numbers"
                else verdict
            )
            lines += [f"  {line}" for line in changes[:_MOST_SHOWN]]
            if len(changes) > _MOST_SHOWN:
                lines.append(f"  ... and {len(changes) - _MOST_SHOWN:,} more")
        if self.changed_defaults:
            lines.append(
                "An earlier release stored these results. These defaults have changed since (docs/upgrading.md):"
            )
            lines += [f"  {line}" for line in self.changed_defaults]
        return printable(
            "\n".join([*lines, *(f"note: the version of {line}" for line in self.versions)])
        )


def compare(stored: Run, fresh: Run, tolerance: float = TOLERANCE) -> Differences:
    old, new = (
        {outcome.model.name: outcome for outcome in run.outcomes} for run in (stored, fresh)
    )
    same_release = stored.versions.get("didspec") == fresh.versions["didspec"]
    skipped = set(map(_entry, fresh.left_out))
    # A file that was only renamed is the same data.
    ignored = ["data.path:", "sites.path:"]
    if any(map(_is_earlier, stored.outcomes)):
        ignored.append(_EARLIER_VCOV)
    spec = [
        line
        for line in _changes(stored.spec, json.loads(store.dump(fresh.spec)))
        if not line.startswith(tuple(ignored))
    ]
    reasons = []
    data = list(_changes(_identity(stored), _identity(fresh)))
    numbers = [
        f"{name}: stored, but no longer in the spec"
        for name in old
        if name not in new and _entry(old[name].model) not in skipped
    ]
    for name, now in new.items():
        if name not in old:
            numbers.append(f"{name}: not among the stored results")
            continue
        then = old[name]
        changes = number_changes(
            then, now, tolerance, same_release=same_release and not _is_earlier(then)
        )
        numbers += changes
        if (
            changes
            and isinstance(then, Result)
            and isinstance(now, Result)
            and (_is_earlier(then) or not same_release)
        ):
            known = then.changed_defaults or ()
            reasons += [
                f"{name}: {default}"
                for default in now.changed_defaults or ()
                if default not in known
            ]
        # A model carried over by a run with --model can be older than the stored spec and hash.
        if not spec:
            spec += _changes(_comparable(then, now), now.model.settings, f"{name}: ")
        if not data and then.model.data_sha256 != now.model.data_sha256:
            data.append(f"{name} was estimated on other data")
    return Differences(
        spec=spec,
        data=data,
        numbers=numbers,
        changed_defaults=reasons,
        versions=list(_changes(stored.versions, fresh.versions)),
        tolerance=tolerance,
    )


def _entry(model: Model) -> str:
    """The name that the spec knows a model by. Only the data tell its subgroups."""
    return model.grid if model.grid and "by" in model.settings else model.name


def _is_earlier(outcome: Result | Failure) -> bool:
    """Whether it was stored before any default changed."""
    return isinstance(outcome, Result) and outcome.changed_defaults is None


def _comparable(then: Result | Failure, now: Result | Failure) -> Mapping[str, Any]:
    """Stored settings, with today's in place of those that differ only because the release does."""
    old, new = then.model.settings, now.model.settings
    if isinstance(then, Result) and not _is_earlier(then):
        return old
    inference = dict(old["inference"])
    if (inference["vcov"], new["inference"]["vcov"]) == ("robust", "auto"):
        inference["vcov"] = "auto"
    return {**old, "inference": inference, "design": {**new["design"], **old["design"]}}


def _identity(run: Run) -> dict[str, Any]:
    return {
        key: value for key, value in run.data.items() if key.endswith("sha256") or key == "rows"
    }


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key in {**old, **new}:
        then, now = old.get(key), new.get(key)
        if isinstance(then, Mapping) and isinstance(now, Mapping):
            yield from _changes(then, now, f"{prefix}{key}.")
        elif then != now or (key in old) != (key in new):
            before, after = (
                json.dumps(side[key], ensure_ascii=False) if key in side else "not set"
                for side in (old, new)
            )
            yield f"{prefix}{key}: was {before}, is {after}"
