from dataclasses import replace

import pytest

from tools.suite_page import PAGE, README, against_the_best, page, readme, stored_results


@pytest.fixture(scope="module")
def results():
    return stored_results()


def test_the_leaderboard_and_the_readme_are_those_of_the_stored_scores(results):
    assert PAGE.read_text(encoding="utf-8") == page(results), "Run: python -m tools.suite_page"
    assert README.read_text(encoding="utf-8") == readme(results)


def test_a_lower_loss_and_a_higher_elpd_are_ahead(results):
    lower = results.differences.assign(difference=-3.0, se=1.0)
    changed = replace(results, differences=lower)
    verdicts = against_the_best(changed).groupby("measure")["verdict"].agg(set)
    assert verdicts["loss"] == {"ahead"} and verdicts["elpd_own"] == {"behind"}
    assert readme(changed) != readme(results)
    unsure = replace(results, differences=lower.assign(se=2.0))
    assert set(against_the_best(unsure)["verdict"]) == {"level"}


def test_the_readme_counts_tasks_with_an_unconverged_rival_as_undecided(results):
    board = results.leaderboard
    unmixed = board.assign(converged=board["converged"].mask(board["stored"], 0.95))
    text = readme(replace(results, leaderboard=unmixed))
    assert "ahead on 0, level on 0 and behind on 0, with 9 undecided" in text
