"""The release number, and the versions of the packages that decide the numbers."""

from functools import cache

__version__ = "0.4.0"
_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "lark")


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    return {"didspec": __version__, **{name: version(name) for name in _PACKAGES}}
