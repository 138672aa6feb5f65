"""What fuzzy and lqte say about their method: its sources, assumptions and names."""

from __future__ import annotations

REFERENCES = (
    'de Chaisemartin and D\'Haultfœuille (2018), "Fuzzy Differences-in-Differences", '
    "Review of Economic Studies.",
    "de Chaisemartin, D'Haultfœuille and Guyonvarch (2019), "
    '"Fuzzy differences-in-differences with Stata", Stata Journal.',
)
STATA_OPTIONS = {
    "newcateg": "write categories=[0, 1, 2, 45], with the upper bound of each category",
    "breps": "set reps under inference:",
    "nose": "set reps: 0 under inference:",
    "qualitative": "add + C(column) to the formula",
    "continuous": "add + column to the formula",
    "modelx": "write models=[ols, logit, logit]",
    "sieves": "write sieve=auto",
    "sieveorder": "write sieve=3",
    "partial": "write bounds=true",
    "eqtest": "the tests of equality are always reported",
    "tagobs": "the rows used are counted in the report, and listed in result.rows",
    "lqte": "use the term lqte(d)",
    **dict.fromkeys(("did", "tc", "cic"), "write estimators=[did, tc, cic]"),
}
SHARED_ASSUMPTIONS = (
    "Within a group, treatment moves one way only.",
    "The distribution of treatment is stable in the control group.",
)
ESTIMATOR_ASSUMPTIONS = {
    "did": "Wald-DID: the untreated outcome has common trends, and effects are stable over time.",
    "tc": "Wald-TC: outcomes have common trends within each initial treatment. This depends on "
    "the outcome's scale.",
    "cic": "Changes-in-changes: the outcome is continuous and rises with an unobservable whose "
    "distribution is stable within each group and initial treatment, on a support that the "
    "groups share.",
}


def wald_label(estimator: str) -> str:
    return f"Wald-{estimator.upper()}"
