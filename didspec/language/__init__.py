"""The formula and expression language: text to trees, and trees to columns."""
