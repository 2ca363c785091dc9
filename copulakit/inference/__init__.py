"""The estimate of a model, with its covariance matrix, standard errors and tests."""
