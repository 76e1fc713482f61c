"""The terms of a model. Each is a set of covariates times a basis in time."""
