"""Names and titles that need more than plain letters."""

import pytest

import didspec
from didspec.errors import printable


def test_joiners_are_printable():
    title = "می\u200cخواهم 👩\u200d🔬"
    assert printable(f"{title}\x1b\u202e") == f"{title}\ufffd\ufffd"


@pytest.mark.parametrize("written", ["County Code", "'County Code'", "`County Code`"])
@pytest.mark.parametrize("design", ["design: {{unit: {}}}", "design:\n  unit: {}"])
def test_a_role_with_a_space_is_shown_its_whole_form(tmp_path, design, written):
    path = tmp_path / "spec.yaml"
    start = "data: a.csv\nformula: y ~ did(d)\n"
    path.write_text(start + design.format(written))
    with pytest.raises(didspec.SpecError) as caught:
        didspec.load(path)
    assert caught.value.hint.endswith('unit: "`County Code`"')
    path.write_text(start + design.format('"`County Code`"'))
    didspec.load(path)
