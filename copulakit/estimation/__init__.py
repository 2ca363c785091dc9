"""Penalised likelihood by trust region, with smoothing selection and starting values. Sees only sums."""
