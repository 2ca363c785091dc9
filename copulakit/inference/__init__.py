"""What follows from a fit: predictions, intervals, tests, probabilities, residuals and scores."""
