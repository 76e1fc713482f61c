"""Any method as a scikit-learn estimator."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from vcm_bridge.api.fitting import fit
from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, listing, unknown
from vcm_bridge.methods.registry import DEFAULT, MethodLike
from vcm_bridge.panel.panel import Panel

RESPONSE = "(response)"


class VaryingCoefficientRegressor(RegressorMixin, BaseEstimator):
    """Any method as a scikit-learn regressor, whose X has a row per visit.

    X holds the subject's id, the time and the covariates. Split it by subject, with `GroupKFold`.

    Parameters
    ----------
    method : str or Method
        As for `vcm.fit`.
    subject, time : str or int
        Columns of X, by name or position.
    options : mapping, optional
        The method's options. They can be searched one by one, as `options__n_basis`.
    data_options : mapping, optional
        Those of `Panel.from_frame`, but for any that change the rows or the response.
    seed : int
        Fixes the tuning folds and any sampling.

    Attributes
    ----------
    fit_ : Fit
        With its curves and bands, and `predict_subjects` for subjects already seen.
    """

    def __init__(
        self,
        method: MethodLike = DEFAULT,
        *,
        subject: str | int = "subject",
        time: str | int = "time",
        options: Mapping[str, Any] | None = None,
        data_options: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> None:
        self.method = method
        self.subject = subject
        self.time = time
        self.options = options
        self.data_options = data_options
        self.seed = seed

    def set_params(self, **params: Any) -> Self:
        """Set parameters, or single options as `options__name`.

        Parameters
        ----------
        **params
            The regressor's parameters, or keys of its `options` and `data_options`.

        Returns
        -------
        VaryingCoefficientRegressor
            The regressor itself.
        """
        nested = [key for key in params if key.startswith(("options__", "data_options__"))]
        super().set_params(**{key: params[key] for key in params if key not in nested})
        for key in nested:
            group, name = key.split("__", 1)
            setattr(self, group, {**(getattr(self, group) or {}), name: params[key]})
        return self

    def fit(self, X: pd.DataFrame | ArrayLike, y: ArrayLike) -> Self:
        """Fit the method.

        Parameters
        ----------
        X : DataFrame or array
            A row per visit.
        y : array-like
            The response at each.

        Returns
        -------
        VaryingCoefficientRegressor
            This regressor.
        """
        frame, response = _as_frame(X), np.asarray(y)
        if response.shape not in ((len(frame),), (len(frame), 1)):
            raise DataError(
                f"y must have one value for each of X's {len(frame)} rows, not the shape "
                f"{response.shape}."
            )
        _check_data_options(options := self.data_options or {})
        panel = Panel.from_frame(
            frame.assign(**{RESPONSE: response.ravel()}),
            subject=_column(frame, "subject", self.subject),
            time=_column(frame, "time", self.time),
            response=RESPONSE,
            **options,
        )
        self.fit_ = fit(panel, self.method, self.seed, **(self.options or {}))
        self._columns = list(frame.columns)
        self.n_features_in_ = frame.shape[1]
        if isinstance(X, pd.DataFrame):
            self.feature_names_in_ = np.array(self._columns, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict(self, X: pd.DataFrame | ArrayLike) -> Array:
        """Predict subjects as new ones, as `Fit.predict_unseen` does: no response is used.

        Parameters
        ----------
        X : DataFrame or array
            With the columns that `fit` had. They are prepared as those were.

        Returns
        -------
        ndarray
            A value for each row.
        """
        check_is_fitted(self)
        frame = _as_frame(X)
        if isinstance(X, pd.DataFrame) and hasattr(self, "feature_names_in_"):
            if absent := [name for name in self._columns if name not in frame.columns]:
                raise DataError(f"X lacks {listing(absent)}, which it had in fit. Add them.")
            frame = frame[self._columns]
        elif frame.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {frame.shape[1]} columns, and had {self.n_features_in_} in fit. Give "
                "the same ones, in the same order."
            )
        frame = frame.set_axis(self._columns, axis=1)
        return self.fit_.predict_unseen(frame)


def _as_frame(X: pd.DataFrame | ArrayLike) -> pd.DataFrame:
    """With text for names; an array's columns are x0, x1, …, as scikit-learn calls them."""
    if isinstance(X, pd.DataFrame):
        return X.rename(columns=str)
    values = np.asarray(X)
    if values.ndim != 2:
        raise DataError("X must be a DataFrame or a dense 2-D array, with a row per visit.")
    return pd.DataFrame(values).add_prefix("x").infer_objects()


def _column(frame: pd.DataFrame, role: str, given: str | int) -> str:
    if isinstance(given, Integral) and -frame.shape[1] <= int(given) < frame.shape[1]:
        return str(frame.columns[given])
    if given not in (*frame.columns, *frame.index.names):
        raise OptionError(
            f"{unknown('column', given, frame.columns)} Set {role}= to its name or position."
        )
    return str(given)


def _check_data_options(options: Mapping[str, Any]) -> None:
    """scikit-learn scores a prediction of each row's y, so no option may change the rows or y."""
    refused = [name for name in ("subject", "time", "response", "filter") if options.get(name)]
    if options.get("missing") == "drop":
        refused.append("missing='drop'")
    if options.get("layout") == "wide":
        refused.append("layout='wide'")
    if str(options.get("formula")).rpartition("~")[0].strip():
        refused.append("a formula's left side")
    if refused:
        raise OptionError(
            f"The regressor predicts y at every row of X, so data_options cannot set "
            f"{', '.join(refused)}. Prepare the rows and y beforehand."
        )
