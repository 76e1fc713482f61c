"""Inference by generalised least squares with cluster-robust errors, for `joint` and `gee`."""
