"""results.json: a run as strict JSON, and back."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from didspec.errors import DataError, EstimationError, OutputError
from didspec.results import Failure, Model, Result, Run

FORMAT_VERSION = 1
FILE_NAME = "results.json"
_RENAMED = {"exhibits": "tables", "charts": "figures"}
# These are written only where they have a value.
_OPTIONAL = (
    "df",
    "changed_defaults",
    "details",
    "geographic",
    "scale_unit",
    "units",
    "event_study",
    "outcome_mean",
    "error_description",
    "stated",
)
_UNBOUNDED = {"Infinity": math.inf, "-Infinity": -math.inf}


def to_json(run: Run, files: Sequence[str] = ()) -> str:
    stored = {
        "format_version": FORMAT_VERSION,
        "title": run.title,
        "spec": run.spec,
        "data": run.data,
        "seed": run.seed,
    }
    return (
        dump(
            {
                **stored,
                "versions": run.versions,
                "models": list(map(_outcome, run.outcomes)),
                "files": files,
            }
        )
        + "\n"
    )


def _fields(value: Any) -> dict[str, Any]:
    left_out = ("model", "rows", "scores") if isinstance(value, Result) else ()
    return {
        _RENAMED.get(f.name, f.name): getattr(value, f.name)
        for f in dataclasses.fields(value)
        if f.name not in left_out and not (f.name in _OPTIONAL and getattr(value, f.name) is None)
    }


def _outcome(outcome: Result | Failure) -> dict[str, Any]:
    if isinstance(outcome, Result):
        return {**_fields(outcome.model), "status": "estimated", **_fields(outcome)}
    error = outcome.error
    return {
        **_fields(outcome.model),
        "status": "failed",
        "error": {"cause": error.cause, "hint": error.hint, "exit_status": error.exit_status},
    }


def dump(value: Any, indent: str = "") -> str:
    """Indented JSON with each list of scalars on one line. An unbounded end is the text "Infinity"."""
    if dataclasses.is_dataclass(value):
        value = _fields(value)
    inner = indent + " "
    if isinstance(value, Mapping):
        items = [
            f"{inner}{json.dumps(str(key))}: {dump(item, inner)}" for key, item in value.items()
        ]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}" if items else "{}"
    if isinstance(value, list | tuple):
        try:
            return (
                json.dumps(value, allow_nan=False)
                if not any(isinstance(item, Mapping) for item in value)
                else _lines(value, indent)
            )
        except (TypeError, ValueError):
            return _lines(value, indent)
    if isinstance(value, float) and math.isinf(value):
        return '"Infinity"' if value > 0 else '"-Infinity"'
    return json.dumps(value, allow_nan=False)


def _lines(values: Sequence[Any], indent: str) -> str:
    return (
        "[\n"
        + ",\n".join(f"{indent} {dump(item, indent + ' ')}" for item in values)
        + f"\n{indent}]"
    )


def read_stored(path: Path) -> dict[str, Any]:
    """The file's JSON, once it is known to be results of a format that this release reads."""
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise OutputError(
            f"cannot read {path}: {error.strerror}",
            hint="`didspec run` writes it; --out names another folder",
        ) from None
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"it is not valid JSON: {error}") from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no format_version")
    if version > FORMAT_VERSION:
        cause = (
            f"{path} has format version {version}, and this didspec reads up to {FORMAT_VERSION}"
        )
        raise OutputError(cause, hint="upgrade didspec, or write to another folder with --out")
    return dict(stored)


def read_run(path: Path) -> Run:
    stored = read_stored(path)
    model, result = TypeAdapter(Model), TypeAdapter(Result)
    try:
        outcomes: list[Result | Failure] = []
        for entry in stored["models"]:
            if entry["status"] == "failed":
                error = entry["error"]
                kind = EstimationError if error["exit_status"] == 1 else DataError
                outcomes.append(
                    Failure(
                        model.validate_python(entry), kind(str(error["cause"]), hint=error["hint"])
                    )
                )
            else:
                renamed = {ours: _unbounded(entry[theirs]) for ours, theirs in _RENAMED.items()}
                outcomes.append(
                    result.validate_python(
                        {
                            **entry,
                            **renamed,
                            "model": entry,
                            "diagnostics": _unbounded(entry["diagnostics"]),
                        }
                    )
                )
        return Run(
            title=str(stored["title"]),
            spec=dict(stored["spec"]),
            data=dict(stored["data"]),
            seed=int(stored["seed"]),
            versions=dict(stored["versions"]),
            outcomes=outcomes,
        )
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise _damaged(path, " ".join(str(error).split("[type")[0].split())) from None


def _unbounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: item if key in ("title", "label", "x_label", "y_label") else _unbounded(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return list(map(_unbounded, value))
    return _UNBOUNDED.get(value, value) if isinstance(value, str) else value


def _damaged(path: Path, reason: str) -> OutputError:
    return OutputError(
        f"{path} is damaged: {reason}",
        hint="restore it from version control, or delete it and run every model again",
    )
