"""The project's own estimator: whole curves selected under a learnt random-effect covariance."""

from vcm_bridge.estimators.joint.estimator import Joint

__all__ = ["Joint"]
