import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.tilting.designs import Confounded
from didspec.backends.tilting.numerics import local_tilting, strip_effects, strips
from didspec.backends.tilting.numerics.anchors import choose_anchors
from tests.support import drawn


def weighted_and_clustered(n, areas, seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 3, n)
    area = rng.integers(0, areas, n)
    return drawn(Confounded(n=n)).assign(w=weights, area=area)


def record_strip_answers(monkeypatch):
    """A list that gets each answer of the solver in strips. It is None where that gave up."""
    answers = []
    effects = strip_effects.effects

    def recorded(*given, **named):
        answer = effects(*given, **named)
        answers.append(answer)
        return answer

    monkeypatch.setattr(strip_effects, "effects", recorded)
    return answers


@pytest.mark.parametrize(
    ("options", "roles"),
    [
        ("bw=0.4", {}),
        ("bw=40, distance_unit=km", {"weights": "w"}),
        ("bw=0.4", {"cluster": "area", "weights": "w"}),
    ],
)
def test_strips_give_the_numbers_of_whole_arrays(monkeypatch, options, roles):
    frame = weighted_and_clustered(6_000, areas=90, seed=2)
    formula = f"y ~ gipt(x, loc=[l1, l2], targets=40, {options})"

    def fit():
        return didspec.fit(formula, frame, treat="d", **roles)

    whole = fit()
    monkeypatch.setattr(local_tilting, "_MANY_ROWS", 0)
    answers = record_strip_answers(monkeypatch)
    striped = fit()
    assert answers and all(answers)
    assert list(striped.tidy().estimate) == pytest.approx(list(whole.tidy().estimate), abs=1e-9)
    pd.testing.assert_frame_equal(striped.tidy(), whole.tidy(), rtol=1e-5)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(striped.tables[name], table, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "roles"),
    [
        ("bw=1.5", {}),
        ("bw=200, distance_unit=km", {"weights": "w"}),
        ("bw=1.5", {"cluster": "area"}),
    ],
)
def test_targets_started_from_anchors_have_the_numbers_of_whole_arrays(monkeypatch, options, roles):
    frame = weighted_and_clustered(700, areas=40, seed=3)

    def fit():
        result = didspec.fit(f"y ~ gipt(x, loc=[l1, l2], {options})", frame, treat="d", **roles)
        return result.tables["targets"]

    answers = record_strip_answers(monkeypatch)
    anchored = fit()
    assert answers and all(answers)
    monkeypatch.setattr(local_tilting, "choose_anchors", lambda *given: None)
    whole = fit()
    assert list(anchored.estimate) == pytest.approx(list(whole.estimate), abs=1e-9)
    assert list(anchored.std_error) == pytest.approx(list(whole.std_error), rel=1e-7)


@pytest.mark.parametrize("roles", [{}, {"cluster": "area", "weights": "w"}])
def test_kept_weights_give_the_numbers_of_rebuilt_ones(monkeypatch, roles):
    frame = weighted_and_clustered(900, areas=40, seed=5)
    were_kept = []
    final_weights = strips.Strips.final_weights

    def recorded(arm, kernel, tilted):
        were_kept.append(bool(tilted.kept))
        return final_weights(arm, kernel, tilted)

    def fit():
        were_kept.clear()
        result = didspec.fit("y ~ gipt(x, loc=[l1, l2], bw=1.5)", frame, treat="d", **roles)
        return result.tables["targets"]

    monkeypatch.setattr(strips.Strips, "final_weights", recorded)
    kept = fit()
    assert any(were_kept)
    monkeypatch.setattr(strips, "_KEPT_CELLS", 0)
    rebuilt = fit()
    assert were_kept and not any(were_kept)
    assert list(kept.std_error) == pytest.approx(list(rebuilt.std_error), rel=1e-9)


@pytest.mark.parametrize("shape", ["square", "line", "one point"])
def test_anchors_predict_a_smooth_surface(shape):
    targets = np.random.default_rng(4).uniform(0, 1, (400, 2))
    targets *= {"square": [1, 1], "line": [1, 0], "one point": [0, 0]}[shape]
    squares = np.square(targets - [0.2, 1.3]).sum(axis=1, keepdims=True)
    values = np.exp(-squares / 4)
    anchors = choose_anchors(targets, 1.0)
    assert len(anchors.positions) < 80
    assert anchors.predict(values[anchors.positions]) == pytest.approx(values, abs=1e-6)


def test_targets_far_apart_have_no_anchors():
    assert choose_anchors(np.random.default_rng(4).uniform(0, 20, (400, 2)), 1.0) is None
