"""The one scorer, and its users: comparisons, studies and validation."""
