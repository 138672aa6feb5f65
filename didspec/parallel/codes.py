"""Warnings about the machines that did the work."""

from __future__ import annotations

from didspec.cautions import WarningCode

WORKER_VERSIONS = WarningCode(
    "worker_versions",
    cause="A cluster's workers have another version of a package than this machine has.",
    harm="Random draws and last digits can differ from those of a run on this machine.",
    remedy="Install the same versions everywhere, or run without `--scheduler`.",
)
