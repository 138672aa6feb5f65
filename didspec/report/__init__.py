"""Results to the terminal and to files. Nothing here knows an estimator by name."""
