"""tables.docx: the tables of a paper, for Word. The file is three small XML parts in a zip archive."""

from __future__ import annotations

import io
import zipfile

from didspec.errors import printable
from didspec.report.contents.paper import paper_tables
from didspec.results import Run

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_PARTS = {
    "[Content_Types].xml": (
        '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Override PartName="/word/document.xml" '
        'ContentType="application/vnd.openxmlformats-officedocument.wordprocessingml.document.main+xml"/></Types>'
    ),
    "_rels/.rels": (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        '<Relationship Id="rId1" Target="word/document.xml" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>'
    ),
}


def document(run: Run) -> bytes:
    from didspec.report.formats.html import environment

    failures = [f"Not estimated: {failure.model.name}" for failure in run.failures]
    body = (
        environment()
        .get_template("tables.xml.jinja")
        .render(tables=paper_tables(run), failures=failures)
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in {**_PARTS, "word/document.xml": printable(body)}.items():
            # A ZipInfo has a fixed date, so the same results give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), _DECLARATION + text, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
