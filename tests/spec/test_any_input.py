"""Whatever the text, the parser, the loader and the reader give a result or a DidspecError."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import didspec
from didspec.data.dataset import Reading
from didspec.data.delimited import read_delimited
from didspec.language.parser import parse_expression, parse_formula
from didspec.planning.compile import compile_plan
from didspec.spec.loader import validate
from didspec.spec.yaml_reader import read_yaml
from tests.support import ROOT, sales

SPECS = [path.read_text("utf-8") for path in sorted(ROOT.glob("specs/**/*.yaml"))]
PIECES = [
    *"~+-*/^|:=,()[]{}'\"`$#&!<>%@?.\n\t ",
    "**",
    ": ",
    "- ",
    "null",
    "1e999",
    "0",
    "x",
    "auto",
    "“",
    "−",
    "\0",
    "<<",
    "&a ",
    "*a",
]
pieces = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=4).map("".join)


def outcome_of(attempt):
    try:
        return attempt()
    except didspec.DidspecError as error:
        return str(error)


def plan_of(text):
    return compile_plan(validate(read_yaml(text, "s.yaml"), ROOT))


@given(
    st.text()
    | st.lists(pieces).map("".join)
    | st.lists(st.sampled_from("x1+*()~ "), max_size=5).map("".join)
)
def any_text(outcomes, text):
    for attempt in (parse_formula, parse_expression, plan_of):
        outcomes.append(outcome_of(lambda attempt=attempt: attempt(text)))


@settings(max_examples=800)
@given(st.sampled_from(SPECS), st.floats(0, 1), st.integers(0, 12), pieces)
def any_edit_of_a_spec(outcomes, spec, place, length, inserted):
    text = "\n".join(
        line.partition(" #")[0] for line in spec.splitlines() if not line.startswith("#")
    )
    at = int(place * len(text))
    outcomes.append(outcome_of(lambda: plan_of(text[:at] + inserted + text[at + length :])))


FRAME = sales(60).assign(day=lambda f: f.year.astype(str) + "-01-31", empty=None)
values = st.recursive(
    st.sampled_from(
        [
            "x",
            "kind",
            "day",
            "after",
            "empty",
            "0",
            "-1.5",
            "1e308",
            "'flat'",
            "'2003-01-01'",
            "true",
        ]
    ),
    lambda inner: (
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "-", "*", "/", "**", "<", "==", "and"]),
            inner,
        )
        | st.builds(
            "{}({})".format,
            st.sampled_from(["log", "year", "date", "days", "round", "missing", "I", "-"]),
            inner,
        )
        | st.builds(
            "{}({}, {}, {})".format, st.sampled_from(["ifelse", "date"]), inner, inner, inner
        )
        | st.builds("({} in [{}])".format, inner, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=500)
@given(values, st.sampled_from(["y ~ did(w) + v", "v ~ did(w)", "y ~ did(w) | v"]))
def any_expression_on_any_kind_of_column(outcomes, value, formula):
    outcome = outcome_of(lambda: didspec.fit(formula, FRAME, derive={"v": value}))
    assert isinstance(outcome, str) or outcome.estimates[0].std_error > 0
    outcomes.append(outcome)


@given(
    st.lists(
        st.sampled_from([*'a,;\n\r"1.-% \té', "NA", "1/2/2020", "1,234", "\n1,2"]), max_size=25
    ),
    st.sampled_from(["", "a,b\n"]),
)
def any_csv(outcomes, cells, header):
    outcomes.append(
        outcome_of(lambda: read_delimited((header + "".join(cells)).encode(), Reading({"a": None})))
    )


@pytest.mark.parametrize(
    "attempts", [any_text, any_edit_of_a_spec, any_expression_on_any_kind_of_column, any_csv]
)
def test_nothing_crashes_and_not_everything_is_refused(attempts):
    outcomes = []
    attempts(outcomes)
    refused = sum(isinstance(outcome, str) for outcome in outcomes)
    assert 0 < refused < 0.99 * len(outcomes)


SPEC = "title: Café\ndata: {simulate: rings}\nmodels:\n  m:\n    formula: y ~ did(post) + dist\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(SPEC.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(
            SPEC.replace(*pair).encode()
            for pair in (
                ("\n", "\r\n"),
                ("  ", "\t"),
                (": ", ":\t"),
                (" ", "\u00a0"),
                ("Café", "“Café”"),
            )
        ),
    ],
)
def test_specs_as_people_save_them(tmp_path, raw):
    (tmp_path / "s.yaml").write_bytes(raw)
    plan = didspec.load(tmp_path / "s.yaml").compiled
    assert (plan.title, plan.models[0].model.formula) == ("Café", "y ~ did(post) + dist")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (SPEC.replace("    formula", "\tformula"), "U+0009"),
        (SPEC + "inference: {seed: −1}", "U+2212"),
        (SPEC + "where: dist > –1", "U+2013"),
    ],
)
def test_a_character_that_cannot_work_is_named(text, named):
    assert named in outcome_of(lambda: plan_of(text))


def test_a_spec_in_another_code_page_is_refused(tmp_path):
    (tmp_path / "s.yaml").write_bytes(SPEC.replace("Café", "Цены").encode("cp1251"))
    with pytest.raises(didspec.SpecError, match="save it as UTF-8"):
        didspec.load(tmp_path / "s.yaml")
