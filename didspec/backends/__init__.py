"""The estimators: a folder for each family, and what the families are given and share."""
