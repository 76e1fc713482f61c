"""The covariance of a subject's errors: its one estimator, and the working precision it gives."""
