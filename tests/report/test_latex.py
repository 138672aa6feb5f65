"""The content of table.tex and tables.docx."""

import docx

import didspec
from didspec.report.formats import latex

SPEC = {
    "data": {"example": "kielmc"},
    "design": {"post": "y81"},
    "decimals": 1,
    "labels": {"rprice": "price in $", "plain": "Two rings"},
    "models": {
        "plain": "rprice ~ rings(dist, 15840, 40000)",
        "fixed": {
            "formula": "rprice ~ did(y81nrinc) + nearinc | year",
            "inference": {"vcov": "iid"},
        },
    },
}


def latex_of(spec):
    results = didspec.load(spec).run()
    return latex.tables(results.run)


def cells_of(line):
    return [cell.strip() for cell in line.removesuffix(r"\\").split("&")]


def test_each_number_stands_in_its_row_and_column():
    """The estimate and both errors are the textbook's, as pyfixest gives them."""
    text = latex_of(SPEC)
    rows = [cells_of(line) for line in text.splitlines() if "&" in line]
    assert rows[:11] == [
        ["", "(1)", "(2)"],
        ["", "Two rings", "fixed"],
        ["Ring 0 to 15,840", "$-$11,863.9", ""],
        ["", "(8,635.6)", ""],
        ["y81nrinc", "", "$-$11,863.9"],
        ["", "", "(7,456.6)"],
        ["Outcome", r"price in \$", r"price in \$"],
        ["Outcome mean", "83,721", "83,721"],
        ["Observations", "321", "321"],
        ["R$^2$", "0.174", "0.174"],
        ["Controls", "No", "Yes"],
    ]
    assert ["Fixed effects: year", "No", "Yes"] in rows
    assert ["Errors", "robust (HC1)", "iid"] in rows
    assert r"\begin{tabular}{lcc}" in text
    assert text.count("{") == text.count("}")
    assert text.count(r"\begin{") == text.count(r"\end{") == 2


def test_word_holds_the_same_table(tmp_path):
    folder = didspec.load(SPEC).run().write(tmp_path)
    (table,) = docx.Document(str(folder / "tables.docx")).tables
    rows = [[cell.text for cell in row.cells] for row in table.rows]
    assert rows[2:4] == [["Ring 0 to 15,840", "−11,863.9", ""], ["", "(8,635.6)", ""]]
    assert ["Outcome", "price in $", "price in $"] in rows


def test_an_event_study_has_its_own_table():
    models = {
        "pooled": "y ~ rings(dist, 0.5, 1, post=post)",
        "events": "y ~ rings(dist, 0.5, 1, event=max(-2, min(1, years_open)))",
    }
    text = latex_of({"data": {"simulate": "many_sites"}, "models": models})
    assert text.count(r"\begin{tabular}{lc}") == 2
    assert "period $-$2 and earlier" in text


def test_clusters_are_counted_by_site_and_under_a_bootstrap():
    models = {
        "sites": {
            "formula": "y ~ rings(dist, 0.5, 1, post=post, time=year)",
            "design": {"site": "site"},
        },
        "tilted": {"formula": "y ~ ipt(x, treat=post)", "design": {"cluster": "site"}},
        "drawn": {
            "formula": "y ~ fuzzy((dist < 0.5) * post, group=dist < 0.5, time=post, cluster=site)"
        },
    }
    text = latex_of(
        {"data": {"simulate": "many_sites"}, "inference": {"reps": 20}, "models": models}
    )
    assert r"Clusters & 30 & 30 & 30 \\" in text
