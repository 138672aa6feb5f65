"""Treatments that start at one date or several: group-time effects, imputation, and synthetic controls."""
