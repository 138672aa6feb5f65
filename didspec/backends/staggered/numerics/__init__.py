"""This family's formulas, on arrays alone."""
