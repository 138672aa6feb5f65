"""Warnings from the steps that make the table: joins, sites, filters and collapses."""

from __future__ import annotations

from didspec.cautions import WarningCode

JOIN_UNMATCHED = WarningCode(
    "join_unmatched",
    cause="The keys of some rows are not in the joined file.",
    harm="The joined columns are missing there, so a model that needs them loses those rows.",
    remedy="Check `by`, and that both tables spell the keys that the warning shows alike.",
)
JOIN_COLUMN_CLASH = WarningCode(
    "join_column_clash",
    cause="Both tables of a join have a column of the same name, which is not a key of both.",
    harm="The joined file's column is not used, though it may be the one that was meant.",
    remedy="Give it another name with the join's `rename`, or add it to `by` if it is a key.",
)
JOIN_LABELS_DIFFER = WarningCode(
    "join_labels_differ",
    cause="A key of a join has value labels in both tables, and they label one code differently.",
    harm="Rows are matched by code. If the codes mean different things, rows get another's values.",
    remedy="If the labels are two names of one thing, nothing is wrong. If not, code the key the "
    "same way in both files.",
)
STACK_COLUMN_CLASH = WarningCode(
    "stack_column_clash",
    cause="The data already have a column with the name that a stack gives as `into` or `names`.",
    harm="The data's own column is not used, though it may be the one that was meant.",
    remedy="Choose another name for `into` or `names`.",
)
STACK_SPLITS_NUMBER = WarningCode(
    "stack_splits_number",
    cause="The `*` of a stack's pattern stands for part of a number, as in `19*` for 1970.",
    harm="`names` holds 70 and not 1970, so it does not line up with years from elsewhere.",
    remedy="Let the `*` cover the whole number. Or write a list of two or more entries, such as "
    '`["19*", "1970"]`, in which the digits before a `*` stay with it.',
)
STACKS_APART = WarningCode(
    "stacks_apart",
    cause="Several stacks have no value of `names` in common, as with `_2001` and `2001`.",
    harm="No row has all their values, so a model that uses them together loses every row.",
    remedy="Write each pattern so that its `*` stands for the same part of the names.",
)
FILTER_UNDECIDED = WarningCode(
    "filter_undecided",
    cause="The `where` of the sites, or the one before a collapse, is missing on some rows.",
    harm="Those rows are left out, as if they did not meet it.",
    remedy="To keep them, add `or missing(x)` to `where`, with the column that is missing.",
)
COLLAPSE_KEY_MISSING = WarningCode(
    "collapse_key_missing",
    cause="A key of the collapse is missing on some rows.",
    harm="Those rows are in no cell, so counts and sums leave them out.",
    remedy="Fill in the key, or leave the rows out on purpose with `where: not missing(key)`.",
)
SITE_COLUMN_CLASH = WarningCode(
    "site_column_clash",
    cause="The data have a column, such as `dist` or `post`, that `sites:` computes as well.",
    harm="The data's own column is not used, though it may be the one that was meant.",
    remedy="Rename the column in the data, or remove `sites:` to use the data's own.",
)
SITES_COINCIDE = WarningCode(
    "sites_coincide",
    cause="Two or more sites have the same coordinates.",
    harm="Which of them is a row's nearest is arbitrary, and so are the date and the attributes "
    "that the row takes from it.",
    remedy="Keep one site for each place, with `where` under `sites:`.",
)
SITE_NEVER_OPENS = WarningCode(
    "site_never_opens",
    cause="The date of some sites is missing, or is 0.",
    harm="They are taken never to open, so `post` is 0 for all the rows nearest to them.",
    remedy="If they did open, fill in their dates, or leave them out with `where` under `sites:`.",
)
SITES_FAR_AWAY = WarningCode(
    "sites_far_away",
    cause="All the sites are far from every row, or some are and would be among the rows with "
    "their coordinates swapped.",
    harm="If they are misplaced, the distances are wrong, and rows near them pass for untreated.",
    remedy="Check the order and the signs of the coordinates, and `crs` and `data_crs`.",
)
PLANAR_DEGREES = WarningCode(
    "planar_degrees",
    cause="`distance_unit` is planar, and the data's shapes are in degrees.",
    harm="A degree east is shorter than a degree north, so `dist` is no distance on the ground.",
    remedy="Choose mi, km, m or ft.",
)
CRS_OVERRIDDEN = WarningCode(
    "crs_overridden",
    cause="`crs` or `data_crs` names another coordinate system than the file itself does.",
    harm="If the file is right, its shapes are in the wrong places.",
    remedy="Remove the option, unless the file's own system is known to be wrong.",
)
MIXED_SHAPES = WarningCode(
    "mixed_shapes",
    cause="The sites file holds more than one of points, lines and polygons.",
    harm="Each row's distance is to the nearest shape of any kind.",
    remedy='Keep one kind, as with `where: shape_type == "line"` under `sites:`.',
)
