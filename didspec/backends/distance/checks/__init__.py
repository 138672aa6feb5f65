"""Checks that stand beside a ring model's effects."""
