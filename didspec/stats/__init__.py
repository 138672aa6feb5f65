"""Factors and least squares, on arrays alone."""
