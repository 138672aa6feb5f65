"""Units, the clock, and who is treated when."""
