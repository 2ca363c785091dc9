"""A trust-region Newton method for any function with a quadratic penalty. Nothing here knows about models."""
