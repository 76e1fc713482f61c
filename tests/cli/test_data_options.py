from typing import Any

import typer
from typer.testing import CliRunner

from tests.reading.samples import assert_same, build, visits
from vcm_bridge.cli.data_options import with_data_options
from vcm_bridge.datasets.source import load_panel


def test_flags_mean_what_keywords_do(tmp_path):
    frame = visits().rename(columns={"age": "age, years"})
    frame.to_csv(tmp_path / "v.csv")
    app, panels = typer.Typer(), []

    @app.command()
    @with_data_options
    def load(data: str, data_options: dict[str, Any]) -> None:
        panels.append(load_panel(data, data_options))

    flags = [
        *("--subject", "id", "--time", "t", "--response", "y", "--standardize"),
        *("--covariates", 'site, "age, years"', "--factors", "site=Oslo"),
        *("--filter", "t > 0", "--time-range", "-7,30", "--missing", "ewma", "--half-life", "3"),
    ]
    CliRunner().invoke(app, [str(tmp_path / "v.csv"), *flags], catch_exceptions=False)
    options = {"covariates": ["site", "age, years"], "factors": {"site": "Oslo"}}
    assert_same(panels[0], build(frame[frame["t"] > 0], standardize=True, **options))
    assert (panels[0].time_map.first, panels[0].time_map.last) == (-7, 30)
