"""Inverse probability tilting, for the whole sample and around each location."""
