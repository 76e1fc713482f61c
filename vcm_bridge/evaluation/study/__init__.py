"""Monte Carlo studies: scenarios × replicates × methods, every method on the same data."""
