import pytest
from hypothesis import given
from hypothesis import strategies as st

import didspec
from didspec.language import tree
from didspec.language.parser import parse_expression, parse_formula
from tests.support import sales


@pytest.mark.parametrize(
    ("text", "grouped"),
    [
        ("a + b * c", "a + (b * c)"),
        ("a - b - c", "(a - b) - c"),
        ("-a ** 2", "-(a ** 2)"),
        ("a ** b ** c", "a ** (b ** c)"),
        ("not a == 1 and b or c", "((not (a == 1)) and b) or c"),
        ("a not in [1, 2]", "not (a in [1, 2])"),
        ("income > order", "(income) > (order)"),
    ],
)
def test_precedence(text, grouped):
    assert parse_expression(text) == parse_expression(grouped)


def test_trees_keep_their_positions():
    formula = parse_formula("y ~ rings(`my dist`, 1, 2)")
    place = formula.terms.parts[0].parts[0].span.place()
    assert (place.line, place.column, place.width) == (1, 11, 9)


def test_a_name_is_a_function_only_before_a_bracket():
    assert parse_expression("year(year)") == tree.Call((tree.Name("year"),), "year")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y ~ did(d) + x**2", "I(x**2)"),
        ("y ~ did(d", "never closed"),
        ("y = did(d)", "outcome ~ estimator"),
        ("y ~ did(a & b)", "`and`"),
        ("y ~ did(a ^ 2)", "**"),
        ("y ~ did(d) - 1", "intercept"),
        ("y ~ did(d) | a:b", "^"),
        ("y ~ did(1 < a < 2)", "`and`"),
        ("sale price ~ did(d)", "backticks"),
        ("y ~ did(k == “a”)", "left double quotation mark"),
        ("y ~ did(a − 1)", "minus sign"),
        ("y ~ did(d) +", "ends too soon"),
    ],
)
def test_syntax_errors_say_what_to_write(text, words):
    with pytest.raises(didspec.SpecError) as caught:
        parse_formula(text)
    assert words in str(caught.value)
    assert caught.value.place.line == 1


CODE = [
    "__import__('os')",
    "__import__('pathlib').Path('f').touch()",
    "x.mean()",
    "I(open('f','w'))",
    "C(open('f','w'))",
    "poly(x, open('f','w'))",
    "I((lambda: open('f','w'))())",
    "I(lambda v: v)",
    "I([open('f','w') for v in x])",
    "{open('f','w')}",
]


@pytest.mark.parametrize("code", CODE)
@pytest.mark.parametrize(
    "formula", ["y ~ did(after) + {}", "{} ~ did(after)", "y ~ did({})", "y ~ did(after) | {}"]
)
def test_code_is_refused_before_any_data_are_read(code, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(didspec.SpecError):
        didspec.load({"data": "absent.csv", "formula": formula.format(code)})
    assert not list(tmp_path.iterdir())


def test_names_and_values_that_look_like_code_stay_data(tmp_path, monkeypatch):
    from formulaic.materializers import base

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        base, "stateful_eval", lambda *a, **k: pytest.fail("formulaic evaluated text")
    )
    code = "open('f','w')"
    frame = sales().assign(**{code: lambda f: f.x, "odd": lambda f: f.kind.replace("farm", code)})
    odd = didspec.fit(f"y ~ did(after) + poly(`{code}`, 2) * odd", frame)
    plain = didspec.fit("y ~ did(after) + poly(x, 2) * kind", frame)
    assert odd.estimates[0].estimate == pytest.approx(plain.estimates[0].estimate, rel=1e-10)
    assert not list(tmp_path.iterdir())


line = st.characters(exclude_characters="\n")
names = st.builds(
    tree.Name,
    st.sampled_from(["a", "year", "in", "true", "x y", "é"])
    | st.text(line, min_size=1, max_size=4),
)
leaves = st.one_of(
    names,
    st.builds(tree.Number, st.sampled_from(["1", "0.5", "1e-3", "007"])),
    st.builds(tree.String, st.text(line, max_size=4)),
    st.builds(tree.Flag, st.booleans()),
    st.just(tree.Variable("v")),
)


def calls(inner):
    arguments = inner | st.builds(tree.Keyword, st.tuples(inner), st.just("k"))
    return st.builds(tree.Call, st.lists(arguments, max_size=3).map(tuple), st.just("f"))


BINARY = ["or", "and", "in", "+", "-", "*", "/", "**", *tree.COMPARISONS]
expressions = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.builds(tree.Operation, st.tuples(inner, inner), st.sampled_from(BINARY)),
        st.builds(tree.Operation, st.tuples(inner), st.sampled_from(["not", "-", "+"])),
        st.builds(tree.Items, st.lists(inner, max_size=3).map(tuple)),
        calls(inner),
    ),
    max_leaves=8,
)


@given(expressions)
def test_an_expression_prints_and_parses_back(node):
    assert parse_expression(str(node)) == node


factors = (names | calls(expressions)).map(str)
term_texts = st.recursive(
    factors,
    lambda inner: (
        st.builds("({})".format, inner)
        | st.builds("{}{}{}".format, inner, st.sampled_from("+*:"), inner)
    ),
    max_leaves=6,
)


@given(
    expressions,
    term_texts,
    st.lists(st.lists(factors, min_size=1, max_size=2).map("^".join), max_size=2),
)
def test_a_formula_prints_and_parses_back(outcome, terms, fixed):
    formula = parse_formula(f"{outcome} ~ {terms}" + (" | " + "+".join(fixed) if fixed else ""))
    assert parse_formula(str(formula)) == formula
