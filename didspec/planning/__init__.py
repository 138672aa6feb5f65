"""A spec and its trees to a plan of frozen steps. Nothing here reads data."""
