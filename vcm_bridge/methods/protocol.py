"""What a method is, and the optional parts that it may have."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, Protocol, runtime_checkable

from vcm_bridge.errors import MethodUnavailableError, UnsuitableMethodError, listing
from vcm_bridge.methods.weight_doubts import weight_doubts
from vcm_bridge.panel.averaging import averaged
from vcm_bridge.panel.grouping import written
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


@runtime_checkable
class Method(Protocol):
    """An estimator with its options set. It keeps no state between fits, and is picklable.

    Only `name` and `fit` are required. Comparisons and studies also use these, where present:

    `warm_up()`
        Loads what a fit needs, so that the loading is not timed. May raise for a wrong option.
    `curves_only() -> Method`
        The same curves for less work, for fits whose bands nobody will ask for.
    `predictions_only() -> Method`
        Likewise, but with any draws that `Fit.log_density` uses. By default, `curves_only()`.
    `unavailable() -> str | None`
        What must first be installed.
    `unsuitable(panel) -> str | None`
        Why the method cannot take this panel. It should be quick.
    `uses_clusters: bool`
        Whether its bands and tests follow `Panel.clusters`. If absent, reports say they do not.
    `families: Collection[str]`
        The families of response that it fits. By default only "gaussian". To declare one is to
        use `Panel.trials`, to take the log of `Panel.exposure` as an offset, and to return curves
        on the link's scale.
    `takes_weights: bool`
        Whether it uses `Panel.relative_weights`. If absent, a panel with weights is refused.
    `takes_groups: bool`
        Whether it allows for `Panel.groupings`. If absent, a panel that has any is refused.
    `takes_repeats: bool`
        Whether it takes two visits of a subject at one time. If absent, it gets their mean.
    `language: str`
        What it runs in. By default "Python".
    `option_names() -> Collection[str]`
        The options that it takes. By default, the parameters of its class.
    `settings() -> dict`
        Its options for the manifest, defaults included. By default, the fields of a dataclass.
    `versions() -> dict`
        The releases of the software outside Python that it runs on.
    `fingerprint(versions) -> object`
        Plain values that change whenever its results may, given those releases. A study reuses
        saved fits only while they stay the same. By default, its code and attributes.
    """

    @property
    def name(self) -> str:
        """What reports call the method."""
        ...

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        """Estimate the curves.

        Parameters
        ----------
        panel : Panel
            The data.
        seed : int
            The source of all randomness in the fit.

        Returns
        -------
        Fit
            With a curve for each of `panel.terms`.
        """
        ...


def warm_up(method: Method) -> None:
    """Load what the method needs, if it says how."""
    _call(method, "warm_up", None)


def curves_only(method: Method) -> Method:
    """The cheapest form of the method that gives the same curves."""
    return _call(method, "curves_only", method)


def predictions_only(method: Method) -> Method:
    """The cheapest form of the method that gives the same predictive distribution."""
    return _call(method, "predictions_only", None) or curves_only(method)


def check_can_fit(method: Method, panel: Panel) -> None:
    """Raise now if the method says that it is not installed, or does not suit the panel."""
    check_takes_response(method, panel)
    if reason := _call(method, "unavailable", None):
        raise MethodUnavailableError(reason)
    if reason := _call(method, "unsuitable", None, _as_taken(method, panel)):
        raise UnsuitableMethodError(reason)


def fit_of(method: Method, panel: Panel, seed: int) -> Fit:
    """What the method returns for the panel, with warnings of weights and of means of visits."""
    taken = _as_taken(method, panel)
    fit = method.fit(taken, seed=seed)
    if isinstance(fit, Fit) and (doubts := tuple(weight_doubts(fit))):
        fit = replace(fit, warnings=(*doubts, *fit.warnings))
    if taken is panel or not isinstance(fit, Fit):
        return fit
    note = (
        f"{method.name} takes one visit per subject and time, so it was given the mean of repeated "
        f"visits: {taken.n_visits:,} rows in place of {panel.n_visits:,}."
    )
    return replace(fit, warnings=(note, *fit.warnings))


def _as_taken(method: Method, panel: Panel) -> Panel:
    return averaged(panel) if _needs_means(method, panel) else panel


def _needs_means(method: Method, panel: Panel) -> bool:
    """A mean of counts is no count, so the methods of other families get every visit."""
    as_it_is = getattr(method, "takes_repeats", False) or not panel.continuous
    return not as_it_is and bool(panel.repeated.any())


def check_takes_response(method: Method, panel: Panel) -> None:
    """Refuse a family, weights or groups that the method does not declare."""
    if reason := refusal(method, panel):
        raise UnsuitableMethodError(reason)


def refusal(method: Method, panel: Panel) -> str | None:
    """Why the method does not take the panel's family, weights or groups, or None if it does."""
    declared = getattr(method, "families", ("gaussian",))
    families = (declared,) if isinstance(declared, str) else tuple(declared)
    if panel.family not in families:
        linear = ", or read the data without family to fit a linear model" * (
            "gaussian" in families
        )
        return (
            f"{method.name} does not take the {panel.family} family, only {listing(families)}. "
            f"Use a method that does, such as 'joint'{linear}."
        )
    if panel.weights is not None and not getattr(method, "takes_weights", False):
        return (
            f"{method.name} does not take weights. Use a method that does, such as 'joint', or "
            "read the data without weights."
        )
    return _refusal_of_groups(method, panel)


def _refusal_of_groups(method: Method, panel: Panel) -> str | None:
    if panel.groupings and not getattr(method, "takes_groups", False):
        terms = " + ".join(written(one, panel.time_name) for one in panel.groupings)
        return (
            f"{method.name} gives groups no random effects, so it cannot fit {terms}. Use a method "
            "that does, such as 'joint', or take that out of the formula. The option cluster keeps "
            "a group's subjects together in folds and standard errors."
        )
    for one in panel.groupings if _needs_means(method, panel) else ():
        if (panel.repeated[1:] & (one.index[1:] != one.index[:-1])).any():
            return (
                f"{method.name} takes one visit per subject and time, and those that differ in "
                f"{one.name} cannot be averaged. Use a method that takes them all, such as 'joint'."
            )
    return None


def uses_clusters(method: Method) -> bool:
    """Whether the method claims to follow the panel's clusters."""
    return bool(getattr(method, "uses_clusters", False))


def language_of(method: Method) -> str:
    """What the method runs in."""
    return str(getattr(method, "language", "Python"))


def takes_option(method: Method, option: str) -> bool:
    """Whether the method can be built with an option of that name."""
    names = _call(method, "option_names", None)
    return option in (inspect.signature(type(method)).parameters if names is None else names)


def settings_of(method: Any) -> dict[str, Any]:
    """Every option of the method, defaults included, as far as it tells."""
    if (own := _call(method, "settings", None)) is not None:
        return dict(own)
    if not is_dataclass(method):
        return {}
    return {field.name: getattr(method, field.name) for field in fields(method)}


def versions_of(method: Method) -> dict[str, str]:
    """The releases of the software outside Python that the method runs on."""
    return dict(_call(method, "versions", {}))


def fingerprint_of(method: Method, versions: Mapping[str, Any]) -> object:
    """What the method says its results depend on; None if it does not say."""
    return _call(method, "fingerprint", None, versions)


def _call(method: object, part: str, default: Any, *arguments: object) -> Any:
    """A user's older method may have an option with the name of a part, which is no function."""
    function = getattr(method, part, None)
    return function(*arguments) if callable(function) else default
