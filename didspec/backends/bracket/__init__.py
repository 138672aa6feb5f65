"""Bounds from two control groups."""
