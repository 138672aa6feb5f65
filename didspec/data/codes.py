"""Warnings about how a file or a data frame was read."""

from __future__ import annotations

from didspec.cautions import WarningCode

ENCODING_GUESSED = WarningCode(
    "encoding_guessed",
    cause="A text file is not UTF-8 and names no encoding, so it is read as Windows-1252.",
    harm="If it has another code page, accented letters in names and labels come out wrong.",
    remedy="Save the file as UTF-8, or name its code page, as in `encoding: cp1250`.",
)
SHORT_LINES = WarningCode(
    "short_lines",
    cause="Some lines of a text file have fewer cells than its header.",
    harm="Their last cells are read as missing. If a cell is absent from the middle of a line, "
    "those after it land in the wrong columns.",
    remedy="Look at the line that the warning names, and give every line all of its delimiters.",
)
SUMMARY_ROW = WarningCode(
    "summary_row",
    cause="A row at the end of the table starts with a word such as Total or Mean.",
    harm="It is not read as data. If it is an observation, that observation is lost.",
    remedy="Delete the row if it is a summary. If it is data, move it above an ordinary row.",
)
SIMILAR_HEADERS = WarningCode(
    "similar_headers",
    cause="The names of two columns differ only in letter case.",
    harm="The one that the spec spells exactly is read, which may not be the one that you mean.",
    remedy="Check the spelling in the spec, or rename one of the columns.",
)
PIECES_DIFFER = WarningCode(
    "pieces_differ",
    cause="Several files, or the columns of a stack, hold one column in different ways: as numbers "
    "and as words, with one label under two codes, or with categories in no common order.",
    harm="One value may count as two, numbers as categories, or categories in the wrong order.",
    remedy="Save the column the same way in all of them. If it holds ids, list it in `text:`.",
)
IDS_MATCHED = WarningCode(
    "ids_matched",
    cause="Several files, or the columns of a stack, hold ids as text that differ only in leading "
    "zeros, as `8001` and `08001` do. They are read as one id, as a join would match them.",
    harm="If they are two ids, their units, groups or clusters are merged.",
    remedy="If they are one, nothing is wrong. If they are two, tell them apart by a letter.",
)
FILES_UNREAD = WarningCode(
    "files_unread",
    cause="A folder is read as Parquet, and it holds data files of other formats too.",
    harm="If those are part of the data, their rows are left out.",
    remedy="Give a pattern in place of the folder: `folder/*` reads them all, and "
    "`folder/**/*.parquet` reads the Parquet files alone.",
)
PARTITION_ABSENT = WarningCode(
    "partition_absent",
    cause="Folders named `key=value` give a column, and some files lie in no such folder.",
    harm="The column is missing on their rows, so a model that needs it loses them.",
    remedy="Move those files into their folders, or out of the data.",
)
SIMILAR_LABELS = WarningCode(
    "similar_labels",
    cause="Two labels in a column differ only in letter case, spacing, leading zeros or a last "
    "full stop, or spell the same period in two ways.",
    harm="They count as two values. If they are one, its group, unit or cluster is split in two.",
    remedy="Correct the data if they are one value. If they are two, list the column in `text:`.",
)
PERCENTAGES = WarningCode(
    "percentages",
    cause="A column's cells end in a percent sign, and are read as shares: 12% is 0.12.",
    harm="Effects on the column, and numbers compared with it, are in shares and not in points.",
    remedy="For percentage points, multiply the column by 100 under `derive:`.",
)
POINT_AS_THOUSANDS = WarningCode(
    "point_as_thousands",
    cause="A column holds numbers such as 1.234, in a file whose other columns have decimal "
    "commas. Its points are read as thousands separators.",
    harm="If they are decimal points, those numbers are a thousand times too large.",
    remedy='Set `decimal: ","` if they separate thousands. If not, save the file with one mark.',
)
WITHHELD_CELLS = WarningCode(
    "withheld_cells",
    cause="An export of CDC WONDER has a word such as Suppressed or Unreliable for a number.",
    harm="Those cells are read as missing. The CDC withholds small counts, so rows are lost "
    "according to their outcome, which can bias an effect towards zero.",
    remedy="Compute rates from the counts, and export larger areas or keep the places that are "
    "never withheld. List the words under `missing:` once you have weighed this.",
)
MIDNIGHTS_IN_UTC = WarningCode(
    "midnights_in_utc",
    cause="A column's times are in UTC and all fall on one late hour, or on two an hour apart, as "
    "dates do that were saved east of Greenwich.",
    harm="If they were such dates, each is read as the day before, and 1 January in the old year.",
    remedy="Save the column as dates, or with its own time zone.",
)
WORKBOOK_EPOCH = WarningCode(
    "workbook_epoch",
    cause="A workbook counts its dates from 1904, and a column holds numbers that could be dates.",
    harm="Where the spec uses them as dates they count from 1900, and are four years too early.",
    remedy="If they are dates, list the column in `dates:`, or format its cells as dates.",
)
TWO_DIGIT_YEARS = WarningCode(
    "two_digit_years",
    cause="Some dates have a year of two digits, which is read as one from 1969 to 2068.",
    harm="A date outside those years is put in the wrong century.",
    remedy="Save the dates with years of four digits.",
)
BUSINESS_CALENDAR = WarningCode(
    "business_calendar",
    cause="A Stata column has a `%tb` format, whose calendar is not stored in the file.",
    harm="It is read as a count of business days, which does not line up with real dates.",
    remedy="In Stata, make it a date with `dofb()` and save the file again.",
)
KML_LINKS = WarningCode(
    "kml_links",
    cause="A KML file links to other files, and links are never followed.",
    harm="The shapes in those files are left out.",
    remedy="Download the linked files, and save all the shapes in one file.",
)
SHAPES_UNREADABLE = WarningCode(
    "shapes_unreadable",
    cause="Some cells of the column of shapes are neither WKT nor WKB, or are cut short.",
    harm="Those rows have no place, so a model that needs a distance loses them.",
    remedy="Export the shapes again. A spreadsheet cuts a cell at 32,767 characters.",
)
SHAPES_REPAIRED = WarningCode(
    "shapes_repaired",
    cause="Some shapes are invalid, such as a polygon whose edges cross, and were repaired.",
    harm="A repaired shape may cover other ground than was meant, which moves distances to it.",
    remedy="Look at the shapes on the rows that the warning names, and correct them in the file.",
)
