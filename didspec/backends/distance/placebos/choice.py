"""Which placebos a ring model's data allow."""

from __future__ import annotations

from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.distance.placebos.false_dates import false_dates
from didspec.backends.distance.placebos.moved_sites import moved_sites


def ring_placebos(model: RingModel, affected: float, relocation: Relocation | None) -> Placebos:
    """`affected` is the distance out to which the treatment is taken to reach."""
    if relocation and model.reached.geography:
        return moved_sites(model, model.reached.geography, affected, relocation)
    return false_dates(model)
