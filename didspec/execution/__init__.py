"""Running a plan: preparing the table, running its models, and explaining it."""
