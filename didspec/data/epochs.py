"""The day from which a workbook counts its dates, which the library that reads it does not tell."""

from __future__ import annotations

import io
import re
import zipfile

from didspec.columns import EXCEL_EPOCH

# The number of 1 January 1970 in a workbook that counts from 1904, as Excel for the Mac once did.
EPOCH_OF_1904 = 24_107
# The setting comes before the cells, so the rest of a large part need not be unpacked.
_SETTINGS_BYTES = 1 << 20
_ODD_BYTES = bytes(range(1, 256, 2))
# How a part of each zipped format says 1904. In .xlsb it is the first bit of the record BrtWbProp.
_SAYS_1904 = {
    "xl/workbook.xml": rb"""date1904\s*=\s*["'](1|true)["']""",
    "xl/workbook.bin": rb"\x99\x01[\x0c-\x7f][" + re.escape(_ODD_BYTES) + rb"]",
    "content.xml": rb"""null-date[^>]*date-value=["']1904-01-01""",
}
# In .xls, the first record Date1904 after the record that opens the workbook.
_XLS_DATE_MODE = re.compile(rb"(?s)\x09\x08..\x00[\x05\x06]\x05\x00.*?\x22\x00\x02\x00(.)\x00")


def epoch_of(content: bytes) -> int:
    """The workbook's number for 1 January 1970."""
    return EPOCH_OF_1904 if _counts_from_1904(content) else EXCEL_EPOCH


def _counts_from_1904(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        date_mode = _XLS_DATE_MODE.search(content)
        return date_mode is not None and date_mode[1] == b"\x01"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in set(_SAYS_1904).intersection(archive.namelist()):
            with archive.open(name) as part:
                if re.search(_SAYS_1904[name], part.read(_SETTINGS_BYTES)):
                    return True
    return False
