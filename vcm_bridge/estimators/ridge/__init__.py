"""The plain rival: ridge regression on all visits pooled."""

from vcm_bridge.estimators.ridge.estimator import Ridge

__all__ = ["Ridge"]
