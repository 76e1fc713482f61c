"""Bands and tests that memory cannot hold are refused, with their size and a remedy."""

import numpy as np
import pytest

import vcm_bridge as vcm
from comparisons.study_designs import errors, long
from tests.inference.analyses import under
from vcm_bridge import limits
from vcm_bridge.inference.clustered.leverage import Leverage

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


def test_they_are_refused_before_any_work(monkeypatch):
    rng = np.random.default_rng(0)
    inference = under(long(errors(rng, 2000, 10), a=rng.normal(size=2000)))
    monkeypatch.setattr(limits, "available_memory", lambda: 10_000_000)
    monkeypatch.delattr("vcm_bridge.inference.clustered.inference.TermDesign")
    with pytest.raises(vcm.UnsuitableMethodError, match=r"about 0\.03 GB.*fewer subjects"):
        inference.p_value(1)


@pytest.mark.parametrize("ask", [vcm.Fit.effects, vcm.Fit.discoveries, lambda fit: fit.band("x1")])
def test_memory_that_runs_out_on_the_way_gives_a_refusal_too(ask, monkeypatch):
    fit = vcm.fit(vcm.Design(n_subjects=20, n_invariant=2, n_active=1).generate(0), "gee")
    monkeypatch.setattr(Leverage, "__call__", lambda *_: np.empty(1 << 58))
    with pytest.raises(vcm.UnsuitableMethodError, match=r"out of memory.*2\.00 EiB.*fewer"):
        ask(fit)
