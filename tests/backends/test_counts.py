import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import didspec
from didspec.backends.distance.designs import ManySites
from tests.reference.imputation import dummies
from tests.support import ROOT, drawn, dropped, row, sales


def incidents():
    frame = (
        sales(1_500)
        .query("dist <= 1")
        .eval("near = (dist <= 0.4) * 1")
        .eval("d = near * after")
        .eval("offset = log(w)")
    )
    means = frame.w * np.exp(frame.y / 3 - 1)
    counts = np.random.default_rng(0).poisson(means)
    return frame.assign(y=counts * (frame.tract > 2))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "call",
    ["did(d, family=poisson) + near + after", "rings(dist, 0.4, 1, post=after, family=poisson)"],
)
@pytest.mark.parametrize("cluster", [None, "tract"])
def test_equals_fepois(call, cluster):
    import pyfixest

    frame = incidents()
    theirs = pyfixest.fepois(
        "y ~ d + near + after + x | tract",
        frame,
        vcov={"CRV1": cluster} if cluster else "HC1",
        iwls_tol=1e-13,
    )
    result = didspec.fit(f"y ~ {call} + x | tract", frame, cluster=cluster, vcov="robust")
    assert (row(result).estimate, row(result).std_error) == pytest.approx(
        (theirs.coef()["d"], theirs.se()["d"]), rel=1e-6
    )
    assert result.n == theirs._N and "%" in result.finding.rpartition("log points")[2]


def test_exposure_is_an_offset_and_a_separating_covariate_drops_its_rows():
    import statsmodels.formula.api as smf
    from statsmodels.genmod.families import Poisson

    frame = incidents().eval("closed = (y == 0) * (x > 1.5) * 1")
    kept = frame.query("closed == 0")
    theirs = smf.glm("y ~ d + near + after", kept, family=Poisson(), exposure=kept.w).fit(tol=1e-12)
    result = didspec.fit("y ~ did(d, family=poisson, exposure=w) + near + after + closed", frame)
    assert row(result).estimate == pytest.approx(theirs.params["d"], rel=1e-6)
    assert sum(dropped(result).values()) == frame.closed.sum() and result.n == len(kept)


def test_by_site_is_the_log_of_observed_over_predicted():
    import statsmodels.api as sm

    frame = drawn(ManySites(n=2_500, sites=8, periods=5)).eval("near = dist <= 0.5")
    frame["y"] = np.random.default_rng(0).poisson(np.exp(frame.y - 11.5))
    design = np.hstack(
        [dummies(frame, "site", "year"), dummies(frame, "site", "near"), frame[["x"]]]
    )
    treated = (frame.near & (frame.post == 1)).to_numpy()
    # With redundant dummies, rounding decides where statsmodels stops, and the differences below
    # magnify that.
    _, order = linalg.qr(design[~treated], mode="r", pivoting=True)
    design = design[:, order[: np.linalg.matrix_rank(design[~treated])]]

    def slow(weights):
        fit = sm.GLM(
            frame.y[~treated],
            design[~treated],
            sm.families.Poisson(),
            var_weights=weights[~treated],
        ).fit(tol=1e-11)
        observed = (weights * frame.y)[treated].sum()
        predicted = weights[treated] @ fit.predict(design[treated])
        return np.log(observed / predicted)

    estimate = slow(np.ones(len(frame)))
    scores = [
        (slow(1 + 1e-4 * (frame.site == site).to_numpy()) - estimate) / 1e-4 for site in range(1, 9)
    ]
    result = didspec.fit(
        "y ~ rings(dist, 0.5, 1, family=poisson) + x",
        frame,
        site="site",
        time="year",
        post="post",
        vcov="robust",
    )
    assert (row(result).estimate, row(result).std_error) == pytest.approx(
        (estimate, np.linalg.norm(scores)), rel=1e-3
    )


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ("y = y - 1", {}, "cannot be negative"),
        ("y = y * (1 - d)", {}, "infinite in log points"),
        ("y = y", {"vcov": "wild"}, "wild does not carry over"),
    ],
)
def test_bad_input(change, options, words):
    with pytest.raises(didspec.DidspecError, match=words):
        didspec.fit(
            "y ~ did(d, family=poisson) + near + after", incidents().eval(change), **options
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_di_tella_and_schargrodsky(shared):
    import pyfixest

    results = didspec.load(
        ROOT / "specs/replications/di_tella.yaml", data=shared("di_tella.dta")
    ).run()
    frame = pd.read_stata(shared("di_tella.dta")).query("mes <= 12").astype({"totrob": float})
    frame = frame.assign(
        **{f"d{k}": 1.0 * (frame.distanci == k) * (frame.mes > 7) for k in range(3)}
    )
    levels = pyfixest.feols("totrob ~ d0 + d1 + d2 | observ + mes", frame)
    assert list(results["levels"].tidy().estimate) == pytest.approx(list(levels.coef()), abs=1e-7)
    assert results["levels"].tidy().estimate[0] == pytest.approx(-0.081, abs=5e-4)  # as published
    theirs = pyfixest.fepois("totrob ~ d0 + d1 + d2 | observ + mes", frame, iwls_tol=1e-13)
    assert list(results["counts"].tidy().estimate) == pytest.approx(list(theirs.coef()), abs=1e-6)
    labels = [results[name].charts["effects"].panels[0].y_label for name in ("levels", "counts")]
    assert labels == ["Effect on car thefts", "Effect on car thefts, in log points"]
