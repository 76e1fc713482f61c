"""What a user of `nvcssl` and `nvcssl-ar1` sees."""

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge.model.folds import make_folds
from vcm_bridge.r.catalogue import r_method

BOTH = pytest.mark.parametrize("name", ["nvcssl", "nvcssl-ar1"])
TIMES = np.linspace(0.1, 0.9, 9)
SHORT_LADDER = {"spikes": [100, 60]}


def curve(time):
    return 1 + 3 * np.sin(6 * time)


def visits(n_times=8, regular=True):
    """Only `a` matters. `z` varies in time, where the times are irregular."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(30), n_times)
    size = len(subject)
    time = np.tile(np.linspace(0, 1, n_times), 30) if regular else rng.uniform(size=size)
    a, b, z, effect = rng.normal(size=(4, 30))[:, subject]
    y = a * curve(time) + 0.3 * effect * time + 0.3 * rng.normal(size=size)
    z = z if regular else rng.normal(size=size)
    return pd.DataFrame({"id": subject, "t": time, "y": y, "a": a, "b": b, "z": z})


def fit(name, frame, seed=0, **options):
    panel = vcm.Panel.from_frame(frame, subject="id", time="t", response="y")
    quick = {**SHORT_LADDER, **({"bands": False} if name == "nvcssl" else {})}
    return r_method(name, {**quick, **options}).fit(panel, seed=seed)


def error(result):
    return np.abs(result.curves(TIMES)["a"] - curve(TIMES)).max()


def warned(result, text):
    return any(text in message for message in result.warnings)


@BOTH
def test_irregular_visits_and_lone_visits(name):
    frame = visits(regular=False)
    assert error(fit(name, frame[(frame["id"] > 3) | (frame.index % 8 == 0)])) < 0.3


@BOTH
def test_most_visits_at_one_time(name):
    frame = visits(regular=False)
    frame.loc[frame.index % 8 == 0, "t"] = 0
    frame["y"] = frame["a"] * curve(frame["t"])
    assert error(fit(name, frame[frame.index % 8 < 3])) < 0.3


@BOTH
def test_the_units_of_time_change_nothing(name):
    frame = visits(regular=False)
    in_days = fit(name, frame.assign(t=730 + 365 * frame["t"])).curves(730 + 365 * TIMES)
    np.testing.assert_allclose(in_days, fit(name, frame).curves(TIMES), atol=1e-4)


@BOTH
def test_a_constant_covariate_changes_nothing(name):
    with pytest.warns(vcm.VcmWarning, match="Constant"):
        curves = fit(name, visits().assign(c=2.0)).curves(TIMES)
    assert not curves["c"].any()
    np.testing.assert_allclose(curves.drop(columns="c"), fit(name, visits()).curves(TIMES))


@BOTH
def test_few_times_cut_the_basis_or_are_refused(name):
    result = fit(name, visits(n_times=5))
    assert result.details["n_basis"] == 5
    assert warned(result, "n_basis was cut from 8")
    with pytest.raises(vcm.UnsuitableMethodError, match="4 distinct times"):
        fit(name, visits(n_times=3))


@BOTH
def test_a_panel_without_covariates_is_refused(name):
    with pytest.raises(vcm.UnsuitableMethodError, match="selects among covariates"):
        fit(name, visits()[["id", "t", "y"]])


@BOTH
def test_units_that_empty_the_model_are_named(name):
    frame = visits()
    result = fit(name, frame.assign(y=1e6 * frame["y"]))
    assert result.selected == []
    assert warned(result, "rescaling it may change the result")


def in_other_units(frame):
    return frame.assign(y=170 + 1e3 * frame["y"], a=32 + 50 * frame["a"], z=frame["z"] / 1e3 - 1)


@BOTH
@pytest.mark.parametrize("regular", [True, False])
def test_once_standardised_the_units_and_origins_change_nothing(name, regular):
    frame = visits(regular=regular)
    frame["y"] += 4 * frame["t"] ** 2
    plain, other = (fit(name, one, standardize=True) for one in (frame, in_other_units(frame)))
    assert error(plain) < 0.5
    np.testing.assert_allclose(plain.curves(TIMES)["(Intercept)"], 4 * TIMES**2, atol=0.5)
    np.testing.assert_allclose((other.predict() - 170) / 1e3, plain.predict(), atol=1e-5)
    assert other.selected == plain.selected
    assert other.details["noise_variance"] == pytest.approx(1e6 * plain.details["noise_variance"])
    assert not warned(other, "rescaling")


def test_standardised_draws_come_back_in_the_users_units():
    options = {"standardize": True, "bands": True, "n_chains": 2, "n_warmup": 20, "n_draws": 20}
    frame = visits(regular=False)
    plain, other = (fit("nvcssl", one, **options) for one in (frame, in_other_units(frame)))
    np.testing.assert_allclose(other.draws(TIMES, "a") / 20, plain.draws(TIMES, "a"), atol=1e-5)
    np.testing.assert_allclose(
        other.log_density() + 8 * np.log(1e3), plain.log_density(), atol=1e-4
    )


def test_thinning_keeps_every_third_sweep():
    options = {"bands": True, "n_chains": 1, "n_warmup": 5}
    thinned = fit("nvcssl", visits(), n_draws=10, thin=3, **options).draws()
    whole = fit("nvcssl", visits(), n_draws=30, **options).draws()
    np.testing.assert_allclose(thinned, whole[:, 2::3])


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("nvcssl", "standardize", "yes"),
        ("nvcssl", "n_basis", 3),
        ("nvcssl", "spikes", [10, 0.5]),
        ("nvcssl", "bands", "yes"),
        ("nvcssl", "n_draws", 2),
        ("nvcssl-ar1", "errors", "AR2"),
        ("nvcssl-ar1", "correlations", [0.5, 1]),
        ("nvcssl-ar1", "lag_unit", 0),
    ],
)
def test_bad_options_are_named(name, option, value):
    with pytest.raises(vcm.OptionError, match=option):
        fit(name, visits(), **{option: value})


def test_the_correlation_of_the_errors_is_found():
    frame, rng = visits(n_times=20), np.random.default_rng(1)
    root = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(20), range(20))))
    frame["y"] = frame["a"] * curve(frame["t"]) + (rng.normal(size=(30, 20)) @ root.T).ravel()
    assert fit("nvcssl-ar1", frame).details["correlation"] == pytest.approx(0.6, abs=0.11)


def test_an_uncentred_response_gets_the_repaired_algorithm():
    frame = visits()
    frame["y"] += 170
    result = fit("nvcssl", frame)
    assert result.details["algorithm"] == "repaired"
    assert warned(result, "repaired")
    assert error(result) < 0.3
    np.testing.assert_allclose(result.curves(TIMES)["(Intercept)"], 170, atol=0.3)
    published = fit("nvcssl", frame, algorithm="published")
    assert np.abs(published.curves(TIMES)["(Intercept)"] - 170).min() > 10


def test_stopping_early_keeps_the_full_searchs_answer():
    panel = vcm.Design(n_subjects=30, n_times=10, n_invariant=40, n_active=3).generate(0)
    early, full = (
        r_method("nvcssl", {"bands": False, "search": search}).fit(panel)
        for search in ("early", "full")
    )
    assert early.details["rungs"] < full.details["rungs"] == 30
    pd.testing.assert_frame_equal(early.curves(), full.curves())


def test_the_sampler_adds_bands_and_leaves_the_curves():
    result = fit("nvcssl", visits(), bands="auto")
    pd.testing.assert_frame_equal(result.curves(), fit("nvcssl", visits()).curves())
    band, intervals = (result.band("a", TIMES, kind=kind) for kind in ("simultaneous", "pointwise"))
    assert ((band["lower"] < curve(TIMES)) & (curve(TIMES) < band["upper"])).all()
    assert ((band["lower"] < intervals["lower"]) & (intervals["upper"] < band["upper"])).all()
    assert (band["upper"] - band["lower"]).max() < 1
    table = result.summary().set_index("term")
    assert table["inclusion_probability"].round(2).tolist() == [0, 1, 0, 0]
    assert table["r_hat"].max() < 1.05
    assert not warned(result, "mixed poorly")


def test_the_posterior_mean_is_the_centre_of_the_band():
    result = fit("nvcssl", visits(), estimate="mean", bands=True, n_warmup=20, n_draws=50)
    np.testing.assert_allclose(result.curves(TIMES)["a"], result.band("a", TIMES)["estimate"])
    assert error(result) < 0.3


def test_short_chains_are_warned_of_and_repeat_with_the_seed():
    first, again, other = (
        fit("nvcssl", visits(), seed, bands=True, n_warmup=0, n_draws=10) for seed in (0, 0, 1)
    )
    assert warned(first, "mixed poorly")
    np.testing.assert_array_equal(first.draws(), again.draws())
    assert not np.allclose(first.draws(), other.draws())


def test_a_slow_sampler_is_left_out_with_a_warning():
    panel = vcm.Design(n_subjects=80, n_invariant=250, n_active=1, times="random").generate(0)
    result = r_method("nvcssl", {"spikes": 300, "max_rounds": 1}).fit(panel)
    assert result.inference is None
    assert warned(result, "Set bands = true")


def test_the_number_of_splines_is_that_of_least_held_out_error():
    rng = np.random.default_rng(0)
    x, time = rng.normal(size=(20, 2)), np.tile(np.linspace(0, 1, 12), 20)
    response = 3 * x[:, 0].repeat(12) * np.cos(4 * np.pi * time) + rng.normal(size=240)
    panel = vcm.Panel.from_arrays(np.arange(20).repeat(12), time, response, x=x, time_range=(0, 1))
    options = {"spikes": 20, "bands": False, "max_rounds": 10, "n_folds": 2}
    folds, errors = make_folds(panel, 2, 0), {}
    for size in (4, 8, 12):
        method = r_method("nvcssl", {**options, "n_basis": size})
        splits = (panel.split(folds == fold) for fold in range(2))
        residuals = [b.response - method.fit(a).predict(b)[b.rows] for a, b in splits]
        errors[size] = np.mean(np.concatenate(residuals) ** 2)
    details = r_method("nvcssl", {**options, "n_basis": list(errors)}).fit(panel).details
    assert details["n_basis"] == min(errors, key=errors.get) != 4
    assert details["cv_error"] == pytest.approx(min(errors.values()), rel=1e-4)
