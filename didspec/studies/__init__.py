"""A model run many times."""
