import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import didspec
from didspec.backends.staggered import study
from didspec.backends.staggered.numerics.proxies import proxy_paths
from tests.support import row

COHORTS = {3: 150, 5: 47, 6: 90, 99: 313}


def panel(cohorts=COHORTS, periods=8):
    """Shuffled rows with skewed, persistent shocks, whose size differs by cohort."""
    rng = np.random.default_rng(5)
    start = rng.permutation(np.repeat(list(cohorts), list(cohorts.values())))[:, None]
    year = np.arange(1, periods + 1)
    shocks = rng.exponential(size=(len(start), periods)).cumsum(axis=1) - year
    levels = 1e4 * rng.normal(size=start.shape)
    effects = (year >= start) * (year - start / 2)
    y = levels + shocks * (1 + start % 3) + effects
    state = np.arange(len(start))[:, None]
    wide = {"y": y, "state": state, "year": year, "start": start}
    columns = {name: np.broadcast_to(values, y.shape).ravel() for name, values in wide.items()}
    return pd.DataFrame(columns).sample(frac=1, random_state=1)


def both_ways(monkeypatch, work):
    """What `work` gives from proxies and from every unit, and whether proxies were used."""
    made = []
    condense = study.condense

    def recorded(*given):
        made.append(condense(*given))
        return made[-1]

    monkeypatch.setattr(study, "condense", recorded)
    quick = work()
    monkeypatch.setattr(study, "condense", lambda *given: None)
    return quick, work(), any(made)


def fit(frame, arguments="", rest="", **options):
    formula = f"y ~ staggered(start=start, relative=[]{arguments}){rest}"
    return didspec.fit(formula, frame, unit="state", time="year", **options)


def assert_same(quick, slow):
    pd.testing.assert_frame_equal(quick.tidy(), slow.tidy(), rtol=1e-6, atol=1e-10)
    assert list(quick.tidy().std_error) == pytest.approx(
        list(slow.tidy().std_error), rel=1e-8, nan_ok=True
    )
    assert list(quick.tables) == list(slow.tables)
    for name, table in slow.tables.items():
        pd.testing.assert_frame_equal(quick.tables[name], table, rtol=1e-6, atol=1e-10)
    pd.testing.assert_frame_equal(
        pd.DataFrame([quick.diagnostics]), pd.DataFrame([slow.diagnostics]), rtol=1e-6
    )
    for part in ("n", "dropped", "notes", "warnings", "errors", "finding", "weights"):
        assert getattr(quick, part) == getattr(slow, part)


@pytest.mark.parametrize("method", ["group_time", "imputation"])
@pytest.mark.parametrize(
    ("cohorts", "arguments", "options"),
    [
        (COHORTS, "", {}),
        (COHORTS, ", control=never, base=varying", {"vcov": "robust"}),
        (COHORTS, ", anticipation=1, window=[-3, 2], balanced=true", {"vcov": "jackknife"}),
        # None is never treated, and some always are.
        ({1: 20, 3: 200, 5: 100, 7: 130}, "", {"cluster": "state + 5"}),
        ({3: 3, 5: 9, 99: 400}, "", {}),
    ],
)
def test_proxies_give_the_numbers_of_every_unit(monkeypatch, method, cohorts, arguments, options):
    frame = panel(cohorts)
    quick, slow, used = both_ways(
        monkeypatch, lambda: fit(frame, f", method={method}{arguments}", **options)
    )
    assert used
    assert_same(quick, slow)


def test_a_period_that_repeats_the_last_has_no_error(monkeypatch):
    frame = panel({5: 200, 99: 200}).sort_values(["state", "year"])
    frame.loc[frame.year == 3, "y"] = frame.y[frame.year == 4].to_numpy()
    quick, slow, used = both_ways(monkeypatch, lambda: fit(frame))
    repeated = row(quick, "event", -2)
    assert used
    assert repeated.estimate == 0
    assert repeated.std_error is None
    assert_same(quick, slow)


def test_subgroups_are_compared_through_their_real_clusters(monkeypatch):
    frame = pd.concat(
        [panel().assign(kind="a"), panel().assign(kind="b", y=lambda f: f.y + np.sin(f.y))]
    )
    spec = {
        "design": {"unit": "state", "time": "year"},
        "by": "kind",
        "formula": "y ~ staggered(start=start, relative=[])",
    }
    quick, slow, used = both_ways(monkeypatch, lambda: didspec.load(spec, frame).run())
    assert used
    for ours, theirs in zip(quick.values(), slow.values(), strict=True):
        assert_same(ours, theirs)


@pytest.mark.parametrize(
    ("change", "rest", "options"),
    [
        (lambda frame: frame[1:], "", {}),
        (lambda frame: frame.assign(x=np.sin(frame.state)), " + x", {}),
        (lambda frame: frame.assign(w=1 + frame.state % 3), "", {"weights": "w"}),
        (lambda frame: frame, "", {"cluster": "floor(state / 2)"}),
        (lambda frame: frame.assign(start=frame.start.where(frame.state > 1, 7)), "", {}),
    ],
)
def test_other_panels_keep_every_unit(monkeypatch, change, rest, options):
    assert not both_ways(monkeypatch, lambda: fit(change(panel()), rest=rest, **options))[2]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 40), st.integers(2, 12), st.integers(1, 12), st.integers(0, 1_000))
def test_proxies_have_the_mean_and_scatter_of_their_cohort(units, periods, rank, seed):
    rng = np.random.default_rng(seed)
    paths = rng.normal(size=(units, rank)) @ rng.normal(size=(rank, periods))
    proxies = proxy_paths(paths)
    from_zero = paths - paths[:, :1]
    np.testing.assert_allclose(proxies.mean(axis=0), from_zero.mean(axis=0), atol=1e-10)
    np.testing.assert_allclose(np.cov(proxies.T, ddof=0), np.cov(from_zero.T, ddof=0), atol=1e-9)
