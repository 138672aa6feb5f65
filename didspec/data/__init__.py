"""Files, data frames and built-in designs to columns."""
