"""The rows of a ring model before it is fitted: their rings, sites and periods."""
