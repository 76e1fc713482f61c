"""The distributions that a response may have, given its linear predictor."""
