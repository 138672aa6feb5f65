"""Rings of distance, and the effect curve."""
