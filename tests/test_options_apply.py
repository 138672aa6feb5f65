"""Every argument, role and inference setting changes the result, gets a message, or is refused.

The options come from the registry and the schema, so a new one fails here until it has a trial
value in `options_trials.py`.
"""

import re
from functools import cache
from typing import get_args

import pytest

import didspec
from didspec.backends import registry
from didspec.descriptions import Method
from didspec.errors import DidspecError
from didspec.spec import schema
from tests.options_trials import MODELS, ONLY_REFUSED, SETTINGS, TRIALS

CONLEY = {"conley": {"loc": ["w", "y"], "cutoff": 0.1, "distance_unit": "planar"}}
# What a model's errors must be, if it says nothing of the vcov that was asked for.
METHODS = {
    "robust": {Method.HC1, Method.CR1, Method.SANDWICH},
    "hc1": {Method.HC1},
    "cr2": {Method.CR2, Method.CR1},  # an average of influences is CR1, corrected by shares
    "jackknife": {Method.JACKKNIFE},
    "wild": {Method.WILD},
    "iid": {Method.IID},
    "conley": {Method.CONLEY},
}


def cases(options_of):
    for term in registry.TERMS:
        for option in options_of(registry.backend(term).signature):
            yield term, option


def arguments_and_roles(signature):
    return [*(parameter.name for parameter in signature.parameters), *signature.all_roles]


def fit(term, model, **changes):
    given = {**model.given, **changes}
    outcome = "cases" if given.get("family") == "poisson" else "y"
    settings = {name: given.pop(name) for name in schema.Inference.model_fields if name in given}
    parameters = registry.backend(term).signature.parameters
    positional = [parameter.name for parameter in parameters if parameter.positional]
    call = [given.pop(name) for name in positional if name in given]
    call += [f"{name}={value}" for name, value in given.items()]
    formula = f"{outcome} ~ {term}({', '.join(call)}) {model.tail}"
    return didspec.fit(formula, model.data(), where=model.where, **settings)


def attempt(term, model, **changes):
    """None if it is refused. A traceback is no refusal."""
    try:
        return fit(term, model, **changes)
    except DidspecError:
        return None


usual = cache(fit)


def numbers(result):
    tables = {name: table.columns for name, table in result.exhibits.items()}
    return repr((result.estimates, tables, result.diagnostics, result.n))


def tells_of(option, result, before):
    """Whether a new warning or note names the option, or any says what `option=` does not do."""
    if any(note.startswith(f"{option}= ") for note in result.notes):
        return True
    said_before = {*before.warnings, *before.notes}
    new = {*result.warnings, *result.notes} - said_before
    return any(re.search(rf"\b{option}\b", message) for message in new)


def responses(term, option, values):
    """What each model does with each value that it does not have already."""
    seen = {}
    for model in MODELS[term]:
        before = usual(term, model)
        for value in values:
            if model.given.get(option) == value or f"{option}={value}" in model.idle:
                continue
            result = attempt(term, model, **{option: value})
            if result is None:
                response = "refused"
            elif numbers(result) != numbers(before):
                response = "changed"
            else:
                response = "told" if tells_of(option, result, before) else "silent"
            seen[f"{option}={value} in the model '{model.name}'"] = response
    return seen


def silent(seen):
    return [trial for trial, response in seen.items() if response == "silent"]


@pytest.mark.parametrize(("term", "option"), list(cases(arguments_and_roles)))
def test_an_argument_or_role_is_not_passed_over(term, option):
    assert TRIALS[term].get(option), f"give {term}'s {option} a trial value"
    seen = responses(term, option, TRIALS[term][option])
    assert silent(seen) == []
    # A trial value that is merely wrong would be refused everywhere, and so prove nothing.
    assert ("changed" in seen.values()) != ((term, option) in ONLY_REFUSED), seen


@pytest.mark.parametrize("term", registry.TERMS)
def test_no_trial_outlives_its_option(term):
    assert set(TRIALS[term]) <= set(arguments_and_roles(registry.backend(term).signature))


OTHER_SETTINGS = [name for name in schema.Inference.model_fields if name not in ("vcov", "seed")]


@pytest.mark.parametrize(("term", "setting"), list(cases(lambda _: OTHER_SETTINGS)))
def test_an_inference_setting_is_not_passed_over(term, setting):
    assert SETTINGS.get(setting), f"give {setting} a trial value"
    assert silent(responses(term, setting, SETTINGS[setting])) == []


@pytest.mark.parametrize("term", registry.TERMS)
def test_the_seed_moves_errors_that_are_drawn(term):
    """A model that draws nothing has nothing to seed."""
    for model in MODELS[term]:
        for changes in ({}, {"vcov": "wild", "reps": 99}):
            first = attempt(term, model, **changes) if changes else usual(term, model)
            if first and first.error_description.draws:
                assert fit(term, model, **changes, seed=5).estimates != first.estimates, model.name


VCOVS = [*(name for name in get_args(schema.Vcov) if name not in ("auto", "placebo")), "conley"]


@pytest.mark.parametrize(("term", "vcov"), list(cases(lambda _: VCOVS)))
def test_the_errors_are_those_asked_for(term, vcov):
    """A changed result is not enough, since it could be some third kind."""
    for model in MODELS[term]:
        result = attempt(term, model, vcov=CONLEY if vcov == "conley" else vcov)
        if result is None or tells_of("vcov: " + vcov, result, usual(term, model)):
            continue
        assert result.error_description.method in METHODS[vcov], model.name
        if vcov == "cr2":
            assert result.estimates != fit(term, model, vcov="robust").estimates, model.name


@pytest.mark.parametrize("term", registry.TERMS)
def test_placebos_give_the_interval_that_is_asked_of_them(term):
    for model in MODELS[term]:
        result = attempt(term, model, vcov="placebo", placebos=2)
        assert result is None or result.error_description.calibrating_placebos, model.name
