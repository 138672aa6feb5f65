"""What `didspec plugins` finds."""

from __future__ import annotations

from didspec.backends import registry
from didspec.errors import SpecError


def check_plugins() -> tuple[list[str], list[SpecError]]:
    """A line for each plugin that works, and an error for each that does not."""
    lines = []
    faults = []
    for plugin in registry.installed():
        try:
            signature = registry.load(plugin).signature
        except SpecError as fault:
            faults.append(fault)
        else:
            lines.append(f"{signature.usage}: {signature.method}, from {plugin.origin}")
    return lines, faults
