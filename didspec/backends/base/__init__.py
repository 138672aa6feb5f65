"""What a backend declares, what it is given, and what it returns."""
