import tomllib

import pytest

from vcm_bridge.datasets.source import load_panel
from vcm_bridge.resources import shipped


@pytest.mark.filterwarnings("ignore:Constant")
def test_the_height_spec_prepares_the_country_panel(shared_file):
    spec = tomllib.loads((shipped("comparisons") / "height.toml").read_text(encoding="utf-8"))
    panel = load_panel(shared_file("country_panel.csv"), spec["data"])
    assert panel.n_subjects == 161
    assert panel.common_times.tolist() == list(range(1990, 2015))
    assert (len(panel.x_names), len(panel.z_names)) == (24, 20 + 190)
    assert not panel.x[panel.subjects.index("EGY")].any()  # every reference level
    assert "stands in for the paper's five-year-old boys" in spec["notes"][0]
