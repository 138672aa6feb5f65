"""Treatments that start at one date or several: group-time, imputed and synthetic effects."""
