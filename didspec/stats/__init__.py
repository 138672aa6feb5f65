"""Pure numerics on arrays: no data frames and no files."""
