"""A report's contents set in each format."""
