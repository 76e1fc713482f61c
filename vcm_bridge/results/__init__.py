"""The fit that every method returns."""
