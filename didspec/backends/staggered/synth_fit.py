"""What synth estimates, with errors from the jackknife or from placebos among the controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.numerics.synthetic import LEFT_OUT, Synthetic
from didspec.backends.staggered.options import SynthOptions
from didspec.errors import EstimationError
from didspec.inference import borrowing, jackknife
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.inference.uncertainty import Interval, PointwiseErrors
from didspec.stats.arrays import Array

# Treated units. The jackknife measures their noise from their own spread, and fewer show little.
_JACKKNIFE_FROM = 5
# A placebo must leave controls to weigh against each other.
_SPARE_CONTROLS = 2
# Each placebo fits its own weights. The spread of this many is known to about 1 / √400, or 5%.
_MOST_RANDOM_PLACEBOS = 200
_FEWEST_RANDOM_PLACEBOS = 2  # one has no spread
_PLACEBOS_IN_PIECE = 10  # that a worker is handed at once
_PLACEBO_STREAM = 11


@dataclass(frozen=True, eq=False, kw_only=True)
class SynthFit:
    """Arrays hold the average effect, and then each event period's."""

    synthetic: Synthetic
    values: Array
    noise: PointwiseErrors
    placebos: Array | None = None
    refitted: bool = False  # the jackknife's period weights
    # Of the treated units' earlier variance to the placebos', where it is allowed for.
    noise_ratio: float | None = None

    @property
    def earlier(self) -> Array:
        """Which values are of periods before the start."""
        return np.append(False, self.synthetic.events < 0)

    @property
    def misfit(self) -> float:
        """The root mean square of the gaps before the start."""
        return float(np.sqrt(np.mean(self.values[self.earlier] ** 2)))

    def interval(self, index: int, level: float) -> Interval:
        freedom = float(self.noise.freedom[index])
        return Interval.symmetric(self.values[index], self.noise.errors[index], level, freedom)


def uses_jackknife(panel: PanelData, options: SynthOptions) -> bool:
    """Whether the errors are the jackknife's and not the placebos'. Refuses if neither serves."""
    controls = int(np.count_nonzero(panel.start == panel.never))
    treated = panel.owners.size - controls
    if controls >= treated + _SPARE_CONTROLS:
        # Fixed weights make the jackknife far too wide for the synthetic control.
        return treated >= _JACKKNIFE_FROM and options.method == "did"
    if treated <= FEW_TREATED:
        cause = (
            f"there are too few controls for placebos: {controls}, where "
            f"{treated + _SPARE_CONTROLS} are needed to stand in for {treated} treated"
        )
        raise EstimationError(cause, panel.sample.request.span, "add controls, or use staggered()")
    return True


def fit_synth(
    panel: PanelData, paths: Array, options: SynthOptions, by_jackknife: bool, context: Context
) -> SynthFit:
    inference = panel.sample.request.inference
    differences = options.method == "did"
    synthetic = Synthetic.fit(paths, panel.start, differences, ticks=panel.clock.ticks)
    values = synthetic.values()
    unknown = np.full(len(values), np.nan)
    no_errors = PointwiseErrors(errors=unknown, freedom=unknown)
    fit = SynthFit(synthetic=synthetic, values=values, noise=no_errors)
    if not inference.reps:
        return fit

    controls = len(synthetic.controls)
    if by_jackknife:
        refit = options.jackknife == "refit" and differences
        left_out = synthetic.jackknife(refit)
        noise = jackknife.from_left_out(values, left_out, synthetic.treated_counts(), controls)
        return replace(fit, noise=noise, refitted=refit)

    drawn = _run_placebos(panel, synthetic, differences, context)
    if options.noise == "controls":
        return replace(fit, noise=borrowing.from_placebos(drawn, controls), placebos=drawn)
    noise, excess = borrowing.widened_placebos(
        values, drawn, fit.earlier, controls, inference.level
    )
    ratio = excess.ratio if excess.changes else None
    return replace(fit, noise=noise, placebos=drawn, noise_ratio=ratio)


def _run_placebos(
    panel: PanelData, synthetic: Synthetic, differences: bool, context: Context
) -> Array:
    """(placebo, value)"""
    treated = panel.owners.size - len(synthetic.controls)
    reps = panel.sample.request.inference.reps
    stand_ins = _draw_stand_ins(synthetic.controls, treated, reps, context.rng(_PLACEBO_STREAM))
    firsts = range(0, len(stand_ins), _PLACEBOS_IN_PIECE)
    pieces = [stand_ins[first : first + _PLACEBOS_IN_PIECE] for first in firsts]
    shared = (synthetic.paths, panel.start, synthetic.ticks, differences)
    values = []
    for piece in context.spread(_placebo_values, shared, pieces, "Placebos"):
        values += piece
    return np.vstack(values)


def _draw_stand_ins(
    controls: Array, treated: int, reps: int, rng: np.random.Generator
) -> list[Array]:
    """For each placebo, the controls that play the treated: each in turn, or else random sets."""
    if treated == 1:
        most = max(reps, _MOST_RANDOM_PLACEBOS)
        return list(rng.permutation(controls)[:most, None])
    count = max(_FEWEST_RANDOM_PLACEBOS, min(reps, _MOST_RANDOM_PLACEBOS))
    return [rng.choice(controls, treated, replace=False) for _ in range(count)]


def _placebo_values(
    shared: tuple[Array, Array, Array, bool], stand_ins: Sequence[Array]
) -> list[Array]:
    paths, start, ticks, differences = shared
    treated = start <= ticks[-1]
    donors = np.flatnonzero(~treated)
    values = []
    for chosen in stand_ins:
        false_start = np.where(treated, LEFT_OUT, start)
        false_start[chosen] = start[treated]
        placebo = Synthetic.fit(paths, false_start, differences, donors, ticks)
        values.append(placebo.values())
    return values
