"""Warnings about stored results."""

from __future__ import annotations

from didspec.cautions import WarningCode

CARRIED_OVER = WarningCode(
    "carried_over",
    cause=(
        "A run with `--model` kept this result from an earlier run, and the spec or the data "
        "have changed since."
    ),
    harm="Its numbers may not be those that the spec and the data give now.",
    remedy="Run this model again with `--model`, or run the whole spec.",
)
