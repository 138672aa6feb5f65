"""What several families use: the regression, resampling, and wording."""
