"""One module for each estimator term: its signature, its checks, and a sample in, findings out."""
