"""emmeans, marginaleffects and R's own generics on a fit, and messages in R's terms."""

from pathlib import Path

import pytest

from vcm_bridge.api.r_messages import in_r

SCRIPT = Path(__file__).parent / "tools.R"


@pytest.mark.parametrize(
    ("part", "package"),
    [
        ("own", "clubSandwich"),
        ("with_emmeans", "emmeans"),
        ("with_marginaleffects", "marginaleffects"),
    ],
)
def test_rs_tools_agree_with_lm_and_with_the_fit(run_r, r_package, tmp_path, part, package):
    r_package(package)
    assert run_r(tmp_path, SCRIPT, part).endswith("They agree.")


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("Leave out: --exclude 'a b,c'.", 'Leave out: reading = list(exclude = c("a b", "c")).'),
        (
            "So: --subject id,scan --cluster id. If",
            'So: subject = c("id", "scan"), cluster = "id". If',
        ),
        ("Set the option missing (--missing) to 'drop'.", 'Set reading = list(missing = "drop").'),
        ("subject=['a', 'b'], or --subject a,b. If", 'subject = c("a", "b"). If'),
        ("Use keep_wild=False.", "Use keep_wild = FALSE."),
        ("Column 'n=5 --time x' is odd.", "Column 'n=5 --time x' is odd."),
    ],
)
def test_advice_names_rs_arguments_and_the_users_text_stays(python, r):
    assert in_r(python) == r
