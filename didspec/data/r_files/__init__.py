"""R's .rds and .rda files. They are parsed as data: nothing in them is run."""

from didspec.data.r_files.reader import read_r

__all__ = ["read_r"]
