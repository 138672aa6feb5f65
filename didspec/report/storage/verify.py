"""What differs between a stored run and a fresh one."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from didspec.errors import printable
from didspec.report.storage import store
from didspec.report.storage.number_changes import number_changes
from didspec.results import Failure, Model, Result, Run

TOLERANCE = 1e-7  # allows for another machine's rounding
_MOST_SHOWN = 20  # of each kind of change, so that all three verdicts stay in sight


@dataclass(frozen=True)
class _Change:
    """A setting that differs, with its two values as they are shown."""

    key: str
    before: str
    after: str

    def __str__(self) -> str:
        return f"{self.key}: was {self.before}, is {self.after}"


_FILE_NAME_KEYS = ("data.path", "sites.path")  # a file that was only renamed is the same data
_DEFAULT_VCOV_CHANGE = _Change("inference.vcov", '"robust"', '"auto"')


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
        lines = _verdict("spec", self.spec)
        lines += _verdict("data", self.data)
        lines += _verdict("numbers", self.numbers, f" (relative tolerance {self.tolerance:g})")
        if self.changed_defaults:
            lines.append(
                "An earlier release stored these results. "
                "These defaults have changed since (docs/upgrading.md):"
            )
            lines += [f"  {default}" for default in self.changed_defaults]
        lines += [f"note: the version of {change}" for change in self.versions]
        return printable("\n".join(lines))


def _verdict(subject: str, changes: Sequence[str], remark: str = "") -> list[str]:
    state = "changed" if changes else "unchanged"
    lines = [f"{subject}: {state}{remark}"]
    lines += [f"  {change}" for change in changes[:_MOST_SHOWN]]
    if len(changes) > _MOST_SHOWN:
        lines.append(f"  ... and {len(changes) - _MOST_SHOWN:,} more")
    return lines


def compare(stored: Run, fresh: Run, tolerance: float = TOLERANCE) -> Differences:
    old_outcomes = {outcome.model.name: outcome for outcome in stored.outcomes}
    same_version = stored.versions.get("didspec") == fresh.versions["didspec"]
    spec = _spec_changes(stored, fresh)
    data = _change_lines(_data_identity(stored), _data_identity(fresh))
    numbers = [f"{name}: stored, but no longer in the spec" for name in _removed(stored, fresh)]
    changed_defaults = []
    for new in fresh.outcomes:
        name = new.model.name
        if name not in old_outcomes:
            numbers.append(f"{name}: not among the stored results")
            continue
        old = old_outcomes[name]
        same_release = same_version and not _has_first_defaults(old)
        changes = number_changes(old, new, tolerance, same_release=same_release)
        numbers += changes
        if changes and not same_release:
            changed_defaults += [f"{name}: {default}" for default in _new_defaults(old, new)]
        # A model carried over by a run with --model can be older than the stored spec and hash.
        if not spec:
            spec = _change_lines(_comparable_settings(old, new), new.model.settings, f"{name}: ")
        if not data and old.model.data_sha256 != new.model.data_sha256:
            data.append(f"{name} was estimated on other data")
    return Differences(
        spec=spec,
        data=data,
        numbers=numbers,
        changed_defaults=changed_defaults,
        versions=_change_lines(stored.versions, fresh.versions),
        tolerance=tolerance,
    )


def _spec_changes(stored: Run, fresh: Run) -> list[str]:
    fresh_spec = json.loads(store.dump(fresh.spec))  # as it would be read back
    changes = _changes(stored.spec, fresh_spec)
    counted = [change for change in changes if change.key not in _FILE_NAME_KEYS]
    if any(map(_has_first_defaults, stored.outcomes)):
        counted = [change for change in counted if change != _DEFAULT_VCOV_CHANGE]
    return [str(change) for change in counted]


def _removed(stored: Run, fresh: Run) -> list[str]:
    """The stored models that the fresh run neither ran nor was told to skip."""
    fresh_names = {outcome.model.name for outcome in fresh.outcomes}
    skipped = {_name_in_spec(model) for model in fresh.left_out}
    removed = []
    for outcome in stored.outcomes:
        model = outcome.model
        if model.name not in fresh_names and _name_in_spec(model) not in skipped:
            removed.append(model.name)
    return removed


def _name_in_spec(model: Model) -> str:
    """The name that the spec knows a model by. Only the data tell its subgroups."""
    if model.grid and "by" in model.settings:
        return model.grid
    return model.name


def _has_first_defaults(outcome: Result | Failure) -> bool:
    """Whether it was stored before any default changed."""
    return isinstance(outcome, Result) and outcome.changed_defaults is None


def _new_defaults(old: Result | Failure, new: Result | Failure) -> list[str]:
    """The changed defaults that act on this model now, and did not when it was stored."""
    if isinstance(old, Failure) or isinstance(new, Failure):
        return []
    earlier = old.changed_defaults or ()
    current = new.changed_defaults or ()
    return [default for default in current if default not in earlier]


def _comparable_settings(old: Result | Failure, new: Result | Failure) -> Mapping[str, Any]:
    """Stored settings, with today's in place of those that differ only because the release does."""
    old_settings = old.model.settings
    new_settings = new.model.settings
    if isinstance(old, Result) and not _has_first_defaults(old):
        return old_settings
    inference = dict(old_settings["inference"])
    if inference["vcov"] == "robust" and new_settings["inference"]["vcov"] == "auto":
        inference["vcov"] = "auto"
    design = {**new_settings["design"], **old_settings["design"]}
    return {**old_settings, "inference": inference, "design": design}


def _data_identity(run: Run) -> dict[str, Any]:
    """The hashes and the number of rows. Notes and warnings may differ for the same data."""
    identifying = [key for key in run.data if key.endswith("sha256") or key == "rows"]
    return {key: run.data[key] for key in identifying}


def _change_lines(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> list[str]:
    return [str(change) for change in _changes(old, new, prefix)]


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[_Change]:
    for key in {**old, **new}:
        old_value = old.get(key)
        new_value = new.get(key)
        in_both = key in old and key in new
        if isinstance(old_value, Mapping) and isinstance(new_value, Mapping):
            yield from _changes(old_value, new_value, f"{prefix}{key}.")
        elif not in_both or old_value != new_value:
            yield _Change(f"{prefix}{key}", _shown(old, key), _shown(new, key))


def _shown(settings: Mapping[str, Any], key: str) -> str:
    if key not in settings:
        return "not set"
    return json.dumps(settings[key], ensure_ascii=False)
