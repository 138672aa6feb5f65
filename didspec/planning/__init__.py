"""A spec and its trees to a plan of frozen steps, and running that plan."""
