"""Posterior draws, and all that follows from them: bands, convergence and predictive densities."""
