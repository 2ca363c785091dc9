"""`fit` and the fitted model. Start reading at `fitting.fit`."""
