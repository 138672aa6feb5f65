"""tables.docx: the tables of a paper, for Word. It is three small XML parts in a zip archive."""

from __future__ import annotations

import io
import zipfile

from didspec.errors import printable
from didspec.report.contents.paper import paper_tables
from didspec.results import Run

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MEDIA_TYPE = "application/vnd.openxmlformats"
_CONTENT_TYPES = (
    f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    f'<Default Extension="rels" ContentType="{_MEDIA_TYPE}-package.relationships+xml"/>'
    '<Override PartName="/word/document.xml" '
    f'ContentType="{_MEDIA_TYPE}-officedocument.wordprocessingml.document.main+xml"/>'
    "</Types>"
)
_RELATIONSHIPS = (
    f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    '<Relationship Id="rId1" Target="word/document.xml" '
    f'Type="{_SCHEMAS}/officeDocument/2006/relationships/officeDocument"/>'
    "</Relationships>"
)


def document(run: Run) -> bytes:
    from didspec.report.formats.html import environment

    failures = [f"Not estimated: {failure.model.name}" for failure in run.failures]
    template = environment().get_template("tables.xml.jinja")
    body = template.render(tables=paper_tables(run), failures=failures)
    parts = {
        "[Content_Types].xml": _CONTENT_TYPES,
        "_rels/.rels": _RELATIONSHIPS,
        "word/document.xml": printable(body),
    }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in parts.items():
            # A ZipInfo has a fixed date, so the same results give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), _DECLARATION + text, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
