"""The results that the manual publishes are stored part by part."""

import pandas as pd
import pytest

import vcm_bridge as vcm
from comparisons.benchmarks.measure import SkippedError
from comparisons.published import MEASUREMENTS, fill, stored
from comparisons.replicates import replicated
from tools.tables.formatting import digits, fixed
from tools.tables.headlines import with_headlines, with_result
from tools.tables.pages import MARKED, PAGES, README, TABLES, with_tables
from tools.tables.timings import in_words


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_those_of_the_stored_results(page):
    text = page.read_text(encoding="utf-8")
    assert text == with_tables(text), "Run: python -m tools.tables.pages"


def test_the_readme_repeats_the_stored_results():
    text = README.read_text(encoding="utf-8")
    assert with_headlines(with_result(text, "Time of tuned", "edited")) == text
    with pytest.raises(ValueError, match="has 0 rows"):
        with_result(text, "No such row", "1")


def test_every_table_is_shown_once_and_every_part_is_stored():
    shown = [name for page in PAGES for name in MARKED.findall(page.read_text(encoding="utf-8"))]
    assert sorted(shown) == sorted(TABLES)
    for name, parts in MEASUREMENTS.items():
        assert set(stored(name)["part"]) == set(parts), name


def test_a_table_that_was_edited_is_written_again():
    text = with_tables("Before\n\n<!-- table: groups -->\n| 1 |\n| 2 |\n\nAfter\n")
    assert "| 2 |" not in text and r"`(1 \| school)`" in text and text.endswith("|\n\nAfter\n")


def test_numbers_keep_their_digits_and_ratios_their_direction():
    assert [digits(value, 2) for value in (0.0996, 9.96, 1234, -0.5)] == [
        "0.10", "10", "1,200", "−0.50",
    ]  # fmt: skip
    assert fixed(-0.001, float("nan"), 2.345, decimals=1) == "0.0, 2.3"
    assert [in_words(4), in_words(0.25, "MB")] == ["4.0× faster", "4.0× larger"]
