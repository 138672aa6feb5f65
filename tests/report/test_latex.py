"""The content of table.tex, read as text."""

import didspec
from didspec.report import latex

SPEC = {
    "data": {"example": "kielmc"},
    "design": {"post": "y81"},
    "decimals": 1,
    "labels": {"rprice": "price in $", "plain": "Two rings"},
    "models": {
        "plain": "rprice ~ rings(dist, 15840, 40000)",
        "fixed": {"formula": "rprice ~ did(y81nrinc) + nearinc | year", "inference": {"vcov": "iid"}},
    },
}


def test_each_number_stands_in_its_row_and_column():
    """The estimate and both errors are the textbook's, as pyfixest gives them."""
    text = latex.tables(didspec.load(SPEC).run().run)
    rows = [[cell.strip() for cell in line.removesuffix(r"\\").split("&")] for line in text.splitlines() if "&" in line]
    assert rows[:9] == [
        ["", "(1)", "(2)"],
        ["", "Two rings", "fixed"],
        ["Ring 0 to 15,840", "$-$11,863.9", ""],
        ["", "(8,635.6)", ""],
        ["y81nrinc", "", "$-$11,863.9"],
        ["", "", "(7,456.6)"],
        ["Outcome", r"price in \$", r"price in \$"],
        ["$n$", "321", "321"],
        ["Covariates", "None", "nearinc"],
    ]
    assert ["Fixed effects", "None", "year"] in rows
    assert ["Errors", "robust (HC1)", "iid"] in rows
    assert r"\begin{tabular}{lcc}" in text
    assert text.count("{") == text.count("}")
    assert text.count(r"\begin{") == text.count(r"\end{") == 2
