"""results.json: a run as strict JSON, and back."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from didspec.cautions import UNCODED
from didspec.errors import DataError, DidspecError, EstimationError, OutputError
from didspec.report.storage.carried import OUT_OF_DATE
from didspec.results import Failure, Model, Result, Run

FORMAT_VERSION = 1
FILE_NAME = "results.json"
_STORED_NAMES = {"exhibits": "tables", "charts": "figures"}
# A result's model is written beside its other fields, and its rows and scores not at all.
_LEFT_OUT_OF_RESULT = ("model", "rows", "scores")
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
# These hold words, even where the word is "Infinity".
_ALWAYS_TEXT = ("title", "label", "x_label", "y_label")


def to_json(run: Run, files: Sequence[str] = ()) -> str:
    stored = {
        "format_version": FORMAT_VERSION,
        "title": run.title,
        "spec": run.spec,
        "data": run.data,
        "seed": run.seed,
        "versions": run.versions,
        "models": [_entry(outcome) for outcome in run.outcomes],
        "files": files,
    }
    return dump(stored) + "\n"


def _entry(outcome: Result | Failure) -> dict[str, Any]:
    model = _fields(outcome.model)
    if isinstance(outcome, Result):
        return {**model, "status": "estimated", **_fields(outcome)}
    error = outcome.error
    stored_error = {"cause": error.cause, "hint": error.hint, "exit_status": error.exit_status}
    return {**model, "status": "failed", "error": stored_error}


def _fields(record: Any) -> dict[str, Any]:
    """A dataclass's fields, under the names that the file gives them."""
    left_out = _LEFT_OUT_OF_RESULT if isinstance(record, Result) else ()
    stored = {}
    for field in dataclasses.fields(record):
        name = field.name
        value = getattr(record, name)
        is_unset = value is None and name in _OPTIONAL
        if name not in left_out and not is_unset:
            stored[_STORED_NAMES.get(name, name)] = value
    return stored


def dump(value: Any, indent: str = "") -> str:
    """Indented JSON with each list of scalars on one line. An unbounded end is "Infinity"."""
    if dataclasses.is_dataclass(value):
        value = _fields(value)
    if isinstance(value, Mapping):
        return _dump_mapping(value, indent)
    if isinstance(value, list | tuple):
        return _dump_list(value, indent)
    if isinstance(value, float) and math.isinf(value):
        return '"Infinity"' if value > 0 else '"-Infinity"'
    return json.dumps(value, allow_nan=False)


def _dump_mapping(mapping: Mapping[Any, Any], indent: str) -> str:
    if not mapping:
        return "{}"
    inner = indent + " "
    lines = []
    for key, value in mapping.items():
        quoted_key = json.dumps(str(key))
        lines.append(f"{inner}{quoted_key}: {dump(value, inner)}")
    body = ",\n".join(lines)
    return f"{{\n{body}\n{indent}}}"


def _dump_list(values: Sequence[Any], indent: str) -> str:
    if not any(isinstance(value, Mapping) for value in values):
        try:
            return json.dumps(values, allow_nan=False)
        except (TypeError, ValueError):
            pass  # it holds a dataclass or an unbounded end
    inner = indent + " "
    body = ",\n".join(inner + dump(value, inner) for value in values)
    return f"[\n{body}\n{indent}]"


def read_stored(path: Path) -> dict[str, Any]:
    """The file's JSON, once it is known to be results of a format that this release reads."""
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        hint = "`didspec run` writes it; --out names another folder"
        raise OutputError(f"cannot read {path}: {error.strerror}", hint=hint) from None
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
    try:
        outcomes = _outcomes(stored["models"])
        return Run(
            title=str(stored["title"]),
            spec=dict(stored["spec"]),
            data=_with_codes(dict(stored["data"])),
            seed=int(stored["seed"]),
            versions=dict(stored["versions"]),
            outcomes=outcomes,
        )
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from None
    except (TypeError, ValueError) as error:
        # Pydantic follows its first fault with details that only a programmer needs.
        first_fault = str(error).partition("[type")[0]
        raise _damaged(path, " ".join(first_fault.split())) from None


def _outcomes(entries: Sequence[Any]) -> list[Result | Failure]:
    model_reader = TypeAdapter(Model)
    result_reader = TypeAdapter(Result)
    outcomes: list[Result | Failure] = []
    for entry in entries:
        if entry["status"] == "failed":
            error = _error(entry["error"])
            outcomes.append(Failure(model_reader.validate_python(entry), error))
        else:
            outcomes.append(result_reader.validate_python(_result_fields(entry)))
    return outcomes


def _error(stored: Mapping[str, Any]) -> DidspecError:
    in_estimation = stored["exit_status"] == EstimationError.exit_status
    kind = EstimationError if in_estimation else DataError
    return kind(str(stored["cause"]), hint=stored["hint"])


def _result_fields(entry: Mapping[str, Any]) -> dict[str, Any]:
    fields = _with_codes(entry)
    fields["model"] = entry
    for name, stored_name in _STORED_NAMES.items():
        fields[name] = _unbounded(entry[stored_name])
    fields["diagnostics"] = _unbounded(entry["diagnostics"])
    return fields


def _with_codes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a model's entry, or the data's, with a code for each warning.

    Releases before 0.4 stored none. Only the mark of a carried-over result is then known by its
    sentence, because a later run has to take it off again.
    """
    coded = dict(stored)
    sentences = stored.get("warnings")
    if isinstance(sentences, list) and "warning_codes" not in stored:
        coded["warning_codes"] = [
            OUT_OF_DATE.code if sentence == OUT_OF_DATE.text else UNCODED.name
            for sentence in sentences
        ]
    return coded


def _unbounded(value: Any) -> Any:
    """The value with infinite numbers in place of the text that stands for them."""
    if isinstance(value, dict):
        return {
            key: part if key in _ALWAYS_TEXT else _unbounded(part) for key, part in value.items()
        }
    if isinstance(value, list):
        return list(map(_unbounded, value))
    if isinstance(value, str):
        return _UNBOUNDED.get(value, value)
    return value


def _damaged(path: Path, reason: str) -> OutputError:
    hint = "restore it from version control, or delete it and run every model again"
    return OutputError(f"{path} is damaged: {reason}", hint=hint)
