"""Distances and maps, on arrays alone."""
