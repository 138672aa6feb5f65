"""A fitted ring model in words, tables and figures."""
