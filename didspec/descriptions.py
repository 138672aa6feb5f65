"""What a model's standard errors are, as a value. `wording.py` turns it into words."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum


class Method(StrEnum):
    NONE = "none"  # reps is 0
    IID = "iid"
    HC1 = "hc1"
    CR1 = "cr1"
    CR2 = "cr2"  # HC2 without clusters
    AUTOMATIC = "automatic"  # CR1 or CR2, which only the fit can settle
    JACKKNIFE = "jackknife"
    WILD = "wild"
    CONLEY = "conley"
    SANDWICH = "sandwich"  # of an estimator's own influences
    BOOTSTRAP = "bootstrap"
    BORROWED = "borrowed"
    PLACEBOS = "placebos"
    STATED = "stated"  # a term's own kind, in its own words


@dataclass(frozen=True)
class Clustering:
    """One way of clustering."""

    name: str
    count: int


@dataclass(frozen=True)
class ConleyKernel:
    shape: str
    cutoff: float
    unit: str


@dataclass(frozen=True)
class ErrorDescription:
    method: Method
    clusters: tuple[Clustering, ...] = ()
    unclustered: str = "rows"  # what is resampled or left out where there are no clusters
    cr2_below: int | None = None  # the effective clusters under which the automatic choice is CR2
    draws: int | None = None
    strata: str | None = None  # what a bootstrap resamples within
    stretch_freedom: int | None = None  # of the t by which a bootstrap's intervals are stretched
    stretched_draws: bool = False
    leverage_corrected: bool = False
    kernel: ConleyKernel | None = None
    calibrating_placebos: int | None = None
    stated: str | None = None  # the words of Method.STATED

    @property
    def cluster_names(self) -> str | None:
        return " and ".join(way.name for way in self.clusters) or None
