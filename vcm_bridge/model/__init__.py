"""What every method takes and returns."""
