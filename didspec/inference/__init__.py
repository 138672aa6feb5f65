"""Standard errors, bootstraps and tests, on arrays alone."""
