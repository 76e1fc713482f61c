"""The results that the manual publishes are stored part by part."""

import pandas as pd
import pytest

import vcm_bridge as vcm
from comparisons.benchmarks.measure import SkippedError
from comparisons.published import fill, stored
from comparisons.replicates import replicated


def test_only_the_lacking_parts_are_run_and_each_is_kept_as_it_ends(tmp_path):
    def interrupted():
        raise KeyboardInterrupt

    def measured():
        return pd.DataFrame({"loss": [0.25, 0.5]})

    with pytest.raises(KeyboardInterrupt):
        fill("trial", {"47": measured, "second": interrupted}, tmp_path)
    assert fill("trial", {"47": interrupted, "second": measured}, tmp_path)
    assert stored("trial", tmp_path).to_dict("list") == {
        "part": ["47", "47", "second", "second"],
        "loss": [0.25, 0.5, 0.25, 0.5],
    }


def test_a_missing_peer_is_named_and_stores_nothing(tmp_path, capsys):
    def skipped():
        raise SkippedError("adelie is not installed")

    assert not fill("trial", {"peers": skipped}, tmp_path)
    assert "adelie is not installed" in capsys.readouterr().out
    assert stored("trial", tmp_path).empty


def test_a_refused_replicate_is_counted_and_not_redrawn():
    def replicate(seed):
        if seed == 1:
            raise vcm.InferenceError("no band")
        return {"covers": True}

    rows = replicated(replicate, 3)
    assert list(rows["refused"]) == [0, 1, 0] and list(rows["covers"].isna()) == [0, 1, 0]
