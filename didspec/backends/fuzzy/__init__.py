"""Fuzzy designs: Wald ratios and quantile effects among switchers."""
