"""The `collapse:` step: from rows to cells, with those that could have had rows."""
