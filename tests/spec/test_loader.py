import pytest

import didspec
from didspec.spec.loader import load_spec


@pytest.fixture
def load(tmp_path):
    def read(text, *overrides):
        (tmp_path / "s.yaml").write_text(text, "utf-8")
        return load_spec(tmp_path / "s.yaml", overrides)

    return read


def test_scalars_are_typed_by_the_schema(load):
    spec = load(
        "title: no\nformula: f\ndesign: {post: on, unit: 010}\n"
        "inference: {level: 9e-1, reps: 1e3, seed: 010}"
    ).spec
    assert (spec.title, spec.design.post, spec.design.unit) == ("no", "on", "010")
    assert (spec.inference.level, spec.inference.reps, spec.inference.seed) == (0.9, 1000, 10)


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("formula: y ~ did(zz)", (1, 18)),
        ("formula: 'y ~ did(a == ''k'', zz)'", (1, 31)),
        ("formula: >\n  y ~ did(a)\n  + zz", (3, 5)),
        ('formula: "y ~\n   did(zz)"', (2, 8)),
    ],
)
def test_places_inside_every_style_of_scalar(load, text, place):
    source = load(text).source("formula")
    found = source.place(source.text.index("zz"))
    assert (found.line, found.column) == place


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("models:\n  m: {formula: y ~ rings(dist, 0.1, 0.33)}", "quote the formula"),
        ("formula: `a b` ~ did(d)", "quote the whole value"),
        ("formula: f\ncluster: x", "goes under design:"),
        ("models:\n  m:\n    formula: f\n    wher: x", "did you mean 'where'"),
        ("formula: f\ninference: {level: 95}", "0.95"),
        ("formula: f\ninference: {vcov: hc3}", "auto, robust, hc1"),
        (
            "formula: f\ninference: {vcov: {conley: {loc: [a, b], cutof: 1}}}",
            "did you mean 'cutoff'",
        ),
        ("version: 2\nformula: f\nnew: 1", "upgrade"),
        ("formula: !!python/object/apply:os.getcwd []", "tag"),
        ("data: {path: a, example: b}\nformula: f", "exactly one"),
        ("data: {path: a, n: 100}\nformula: f", "only with simulate"),
        ("data: a", "no model"),
        ("", "empty"),
    ],
)
def test_errors(load, text, words):
    with pytest.raises(didspec.SpecError) as caught:
        load(text)
    assert words in str(caught.value)
    assert caught.value.place is not None


def test_anchors_and_merges(load):
    spec = load("models:\n  a: &base {formula: f, where: x}\n  b: {<<: *base, where: z}").spec
    assert (spec.models["b"].formula, spec.models["b"].where) == ("f", "z")


def test_overrides(load):
    spec = load(
        "data: a.csv\nmodels: {m: f}",
        "data.decimal=,",
        "models.m.where=k == 'a: b'",
        "design={post: p}",
        "title=null",
    ).spec
    assert (spec.data.path, spec.data.decimal, spec.design.post) == ("a.csv", ",", "p")
    assert (spec.models["m"].formula, spec.models["m"].where, spec.title) == (
        "f",
        "k == 'a: b'",
        None,
    )
