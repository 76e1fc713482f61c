"""The manual's examples run and bear out its prose, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

from tools.run_page import ILLUSTRATED, ROOT, examples, figures, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")


def named(page):
    return str(page.relative_to(ROOT))


def links(page):
    return re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VCM_BRIDGE_DATA", raising=False)

    def run(name):
        variables = run_page(ROOT / name)
        if ROOT / name in ILLUSTRATED:
            shown = {figure.name for figure in figures(ROOT / name)}
            assert shown == {drawn.name for drawn in tmp_path.glob("*.png")}
        return variables

    yield run
    pyplot.close("all")


@pytest.mark.parametrize(
    "name", [named(page) for page in PAGES if examples(page) and page not in ILLUSTRATED]
)
def test_examples_run(name, run):
    run(name)


def test_the_readme_shows_a_real_effect(run):
    fit = run("README.md")["fit"]
    assert fit.discoveries(fdr=0.1) == ["Diet"]
    for diet in ("Diet[3]", "Diet[4]"):
        first = fit.contrast({diet: 1}).attrs["excludes_zero"][0]
        assert first.start < 7 and first.sign == 1
    shown = re.findall(r"^\| Diet (\d) \|(.*)", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    effects = fit.effects()
    assert len(shown) == 3
    for diet, cells in shown:
        printed = [float(k) for k in re.findall(r"-?\d\.\d+", cells.replace("−", "-"))]
        found = effects.loc[f"Diet[{diet}]", ["estimate", "se", "lower", "upper", "p_value"]]
        assert printed == pytest.approx(list(found), abs=0.01)


def test_the_analysis_reaches_its_conclusion(run):
    page = run("docs/tutorials/analysis.md")
    fit, third, rivals = page["fit"], page["third"], page["rivals"]
    assert "A log of weight" in page["raw"].diagnostics().warnings[0]
    assert fit.diagnostics().warnings == ()
    search = page["search"]
    assert not search.convergence().mixed.all()  # as the page says
    assert search.discoveries(0.1) == fit.discoveries(0.1) == ["Diet"]
    assert fit.test("Diet").p_value < 0.001 and fit.test("Diet", "constant").p_value < 0.05
    stretches = third.attrs["excludes_zero"]
    assert stretches[0].start < 7 and stretches[-1].end == 21
    assert 0.3 < third["estimate"].iloc[-1] < 0.55  # "about half as heavy again"
    assert rivals["lower"].iloc[-1] < 0 < rivals["upper"].iloc[-1]
    shares = fit.variation().shares
    assert shares["subjects"] > shares["covariates"] > 3 * shares["noise"]
    assert 165 < page["grams"]["prediction"].iloc[0] < page["grams"]["prediction"].iloc[1]
    last = page["means"].query("time == 21").set_index("level").estimate
    assert 1.35 < last["3"] / last["1"] < 1.75
    assert Path("chick-means.tex").read_text().count(" to ") == 21


def test_the_binary_trial_reaches_its_conclusion(run):
    page = run("docs/tutorials/binary.md")
    assert list(page["own"].loc["treat[A]"]) == pytest.approx([8, 3, 22], rel=0.15)
    assert list(page["averaged"].loc["treat[A]"]) == pytest.approx([3.5, 1.7, 7], rel=0.05)
    assert list(page["shares"].mean()) == pytest.approx([0.4, 0.7], abs=0.04)
    assert [page["unknown"], page["known"]] == pytest.approx([0.45, 0.8], abs=0.06)
    assert set(page["fit"].discoveries(0.1)) == {"baseline", "treat"}
    assert page["fit"].test("treat", "constant").p_value > 0.3


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_to_files_and_headings(page):
    for target in links(page):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("index", sorted(ROOT.glob("docs/*/index.md")), ids=named)
def test_each_part_lists_its_pages_and_the_readme_lists_the_part(index):
    assert {page.name for page in index.parent.glob("*.md")} == {"index.md", *links(index)}
    assert named(index) in links(PAGES[0])
