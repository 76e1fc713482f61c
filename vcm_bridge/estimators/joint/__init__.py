"""The project's own estimator: one Bayesian model of all curves and the subjects' covariance."""

from vcm_bridge.estimators.joint.estimator import Joint

__all__ = ["Joint"]
