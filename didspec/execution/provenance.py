"""What a run records of its data and plugins, so that a later run can tell what changed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from didspec.backends import registry
from didspec.data.frames import content_hash
from didspec.execution.workspace import Workspace
from didspec.planning.steps import Plan


def data_hashes(space: Workspace) -> dict[str, str]:
    """The hashes of the data, and of each file that a step read."""
    dataset = space.dataset
    hashes = {"sha256": dataset.sha256 or content_hash(dataset.columns)}
    for name, sha256 in space.table.hashes.items():
        hashes[f"{name}_sha256"] = sha256
    return hashes


def data_stamp(hashes: Mapping[str, str]) -> str:
    """The hashes as one text. Where the data are several files, their joint hash stands for all."""
    return "+".join(sha256 for name, sha256 in hashes.items() if not name.startswith("data "))


def data_record(space: Workspace, hashes: Mapping[str, str]) -> dict[str, Any]:
    """`Run.data`."""
    record: dict[str, Any] = {
        "name": space.dataset.name,
        **hashes,
        "rows": len(space.dataset.row_numbers) + space.unheld.rows,
        "notes": list(space.table.notes),
    }
    cautions = space.table.warnings
    if cautions:
        record["warnings"] = [caution.text for caution in cautions]
        record["warning_codes"] = [caution.code for caution in cautions]
    for _, file in space.side.of_models.values():
        record[f"{file.name}_sha256"] = file.sha256
    return record


def plugin_versions(plan: Plan) -> dict[str, str]:
    """Of the packages whose terms the spec uses."""
    plugins = [registry.plugin_of(step.request.term) for step in plan.models]
    return {plugin.package: plugin.version for plugin in plugins if plugin}
