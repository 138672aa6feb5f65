"""The values that a result may hold: Python's own, which any format can store."""

from __future__ import annotations

from typing import Any

Scalar = float | int | str | bool | None


def plain_value(value: Any) -> Any:
    """A Python scalar in place of a NumPy one, and None in place of NaN."""
    value = value.item() if hasattr(value, "item") else value
    return None if value != value else value


def plain_values(values: Any) -> list[Any]:
    if getattr(values, "dtype", "O") in ("float64", "int64"):
        return [value if value == value else None for value in values.tolist()]
    return [plain_value(value) for value in values]
