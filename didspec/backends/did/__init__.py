"""The coefficient on a treatment column."""
