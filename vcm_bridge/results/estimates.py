"""The names of a fit's two estimates of a curve: the one to predict, and the one to conclude."""

from vcm_bridge.inference.posterior.draws import Posterior
from vcm_bridge.model.band import Inference

UNSHRUNKEN, POSTERIOR_MEAN = "unshrunken estimate", "posterior mean"


def concluding_estimate(inference: Inference) -> str:
    """What lies at the centre of the bands, and so is behind effects, means and tests."""
    return POSTERIOR_MEAN if inference.meaning == "credible" else UNSHRUNKEN


def predicting_estimate(posterior: Posterior | None) -> str:
    """What the fit's own curves are."""
    return "fitted curve" if posterior is None else f"posterior {posterior.estimate}"
