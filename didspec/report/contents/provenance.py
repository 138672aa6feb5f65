"""The end of a report: what it takes to get the same numbers again."""

from __future__ import annotations

from collections.abc import Mapping

from didspec.report.contents.blocks import Block
from didspec.report.storage import store


def provenance(
    spec: Mapping[str, object], data: Mapping[str, object], seed: int, versions: Mapping[str, str]
) -> list[Block]:
    facts = [f"Data: {data['name']}"]
    for key, digest in data.items():
        if key.endswith("sha256"):
            source = key.removesuffix("sha256").strip("_") or "the data"
            facts.append(f"SHA-256 of {source}: {digest}")
    notes = data.get("notes")
    if isinstance(notes, list):
        facts += notes
    facts.append(f"Seed: {seed}")
    packages = ", ".join(f"{name} {number}" for name, number in versions.items())
    facts.append(f"Versions: {packages}")
    return [
        Block("section", "Provenance", target="provenance"),
        Block("list", items=facts),
        Block("small", "The spec, as it was run:"),
        Block("code", store.dump(spec)),
    ]
