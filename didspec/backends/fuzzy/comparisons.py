"""From the groups and periods of a fuzzy design to its two-by-two comparisons."""

from __future__ import annotations

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.classes import SPLITS, Classing, GroupPeriods, switch_values
from didspec.backends.fuzzy.many_groups import pair_many_groups
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.fuzzy.paired import Paired
from didspec.backends.fuzzy.periods import uneven_spacing_notes, without_stray_periods
from didspec.backends.fuzzy.remarks import Remarks
from didspec.backends.fuzzy.two_groups import pair_two_groups
from didspec.cautions import Caution
from didspec.errors import DataError, EstimationError

_SPLIT_STREAM = 6  # the random stream that halves the cells


def pair_up(sample: Sample[SwitcherOptions]) -> Paired:
    request = sample.request
    options = request.options
    periods = sample.clock.periods
    groups = sample.role("group")
    if periods.size < 2:
        time = request.roles["time"]
        cause = f"there is only one period: {time} is always {sample.clock.show(0)}"
        hint = "the sample needs a period before and one after: check time and where"
        raise EstimationError(cause, time.span, hint)
    if groups is not None and groups.size <= 2 and not options.switch:
        return pair_two_groups(sample, groups, periods)
    if options.treated:
        example = f"group={request.roles['group']} == {options.treated}"
        hint = f"make two groups with a comparison, as in {example}"
        raise DataError("treated= needs a group with two values", request.at("treated"), hint)
    if groups is None:
        now, following = switch_values(sample)
        given = Classing(now=now, following=following)
        return pair_many_groups(sample, [given], sample.outcome, Remarks())
    return _class_and_pair(sample)


def _class_and_pair(sample: Sample[SwitcherOptions]) -> Paired:
    request = sample.request
    remarks = Remarks()
    sample = without_stray_periods(sample, remarks)
    remarks.notes.extend(uneven_spacing_notes(sample))
    cells = GroupPeriods(sample, sample.factor(request.roles["group"]), sample.clock.periods)
    classings = [cells.observed()]
    outcome = cells.lagged_outcome() if request.options.placebo else sample.outcome
    if _decide_to_split(cells, remarks):
        rng = np.random.default_rng([request.inference.seed, _SPLIT_STREAM])
        classings = list(cells.split(rng))
    return pair_many_groups(sample, classings, outcome, remarks)


def _decide_to_split(cells: GroupPeriods, remarks: Remarks) -> bool:
    """Whether the groups are classed on random halves. Noisy classes get a remark either way."""
    options = cells.sample.options
    if options.classes != "split":
        if options.switch or not cells.are_noisy():
            return False
        cannot_split = options.compat == "stata" or options.placebo or options.bounds
        if options.classes == "observed" or cannot_split:
            remarks.warnings.append(_noisy_classes_warning(cells.sample))
            return False
        remarks.changed_defaults.append(
            "Noisy classes are split. classes=observed gives the earlier estimate."
        )
    remarks.notes.append(
        f"The groups' changes in {options.d} are noisy, so each is classed on half of its rows "
        f"and measured on the other half, both ways, over {SPLITS} random splits. Counts in the "
        "tables are means over those."
    )
    return True


def _noisy_classes_warning(sample: Sample[SwitcherOptions]) -> Caution:
    advice = "Give the classes with switch="
    if sample.options.classes == "observed" and "classes" in sample.request.written:
        advice += ", or remove classes"
    return codes.NOISY_CLASSES.warn(
        f"The groups are classed by noisy means of {sample.options.d}. Those that seem to rise "
        "are those whose sample drew more takers, which biases every estimator and overstates "
        f"the first stage. {advice}."
    )
