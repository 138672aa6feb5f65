"""Steps on the data: a table in, a table out."""
