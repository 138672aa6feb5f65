"""Terms that other packages offer through the entry-point group `didspec.terms`.

A plugin's code is imported only when a spec uses its term, so a broken one harms no other spec.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from didspec.errors import SpecError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from didspec.backends.base.backend import Backend

GROUP = "didspec.terms"


@dataclass(frozen=True)
class Plugin:
    term: str
    package: str
    version: str
    entry_point: EntryPoint

    @property
    def origin(self) -> str:
        return f"{self.package} {self.version}"

    def load(self) -> Backend[Any, Any]:
        from didspec.backends.base.backend import Backend

        try:
            declared = self.entry_point.load()
        except (Exception, SystemExit) as error:
            raise self.fault(f"cannot be loaded ({type(error).__name__}: {error})") from error
        if not isinstance(declared, Backend):
            raise self.fault(
                f"is not a term: {self.entry_point.value} must be what didspec.extend.term "
                "returns, or a didspec.extend.Backend"
            )
        if declared.signature.term != self.term:
            raise self.fault(f"calls itself {declared.signature.term}, and the names must agree")
        return declared

    def fault(self, problem: str) -> SpecError:
        cause = f"the term {self.term} of the package {self.origin} {problem}"
        return SpecError(cause, hint=f"upgrade or uninstall {self.package}, or tell its authors")


@cache
def installed() -> tuple[Plugin, ...]:
    from importlib.metadata import entry_points

    plugins = []
    for entry_point in entry_points(group=GROUP):
        assert entry_point.dist is not None
        package = entry_point.dist
        plugins.append(Plugin(entry_point.name, package.name, package.version, entry_point))
    return tuple(sorted(plugins, key=lambda plugin: (plugin.term, plugin.package)))


def offering(term: str) -> list[Plugin]:
    return [plugin for plugin in installed() if plugin.term == term]
