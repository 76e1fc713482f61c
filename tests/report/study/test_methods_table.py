"""The table of methods, in LaTeX."""

import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, small_spec
from vcm_bridge.report.study.methods_table import methods_table


def typeset(folder, methods, **changes):
    design = small_spec()["design"] | {"n_subjects": 30}
    study = vcm.study(small_spec(methods=methods, design=design, **changes))
    methods_table(study, study.plan.blocks[0]).write(folder, "methods")
    return study, (folder / "tables" / "methods.tex").read_text(encoding="utf-8")


def cells(tex, label, part=0):
    return [line for line in tex.splitlines() if line.startswith(label)][part].split(" & ")


def test_the_best_is_bold_beside_its_error_and_an_oracle_does_not_compete(tmp_path):
    methods = {"rough": LeastSquares(1), "close": LeastSquares(3), "oracle": LeastSquares(3)}
    size = {"function": lambda fit: len(fit.expansion.coefficients), "best": "lowest"}
    study, tex = typeset(tmp_path, methods, oracle=["oracle"], measures={"size": size})
    losses = study.summary.query("measure == 'ise'").set_index("method")
    assert list(losses["mean"].sort_values().index) == ["oracle", "close", "rough"]
    mean, se = losses.loc["close", ["mean", "se"]]
    assert cells(tex, "close")[1] == rf"\textbf{{{mean:.3f}}} ({se:.3f}) \\"
    assert "textbf" not in cells(tex, "rough")[1] + "".join(cells(tex, "oracle"))
    assert ["textbf" in cells(tex, k, -1)[-1] for k in ("rough", "close")] == [True, False]


def test_a_method_cannot_lead_by_missing_the_hard_replicates(tmp_path):
    def hardness(fit):
        first.setdefault("panel", fit.panel.digest)
        return (fit.panel.digest != first["panel"]) * 10 + (fit.method == "few")

    first = {}
    methods = [LeastSquares(name="all"), LeastSquares(name="few")]
    own = {"own": {"function": hardness, "best": "lowest"}}
    _, tex = typeset(tmp_path, methods, measures=own, fewer_replicates={"few": 1})
    assert cells(tex, "all", -1)[1:] == ["3", r"\textbf{6.67} (3.33) \\"]
    assert cells(tex, "few", -1)[1:] == ["1", r"1.00 \\"]


@pytest.mark.parametrize(
    ("label", "written", "engine"),
    [
        ("λ₁-Σ", r"$\lambda$$_1$-$\Sigma$", "compiles with pdfLaTeX"),
        ("Müller", "Müller", "compiles with pdfLaTeX"),
        ("岭 ridge", "岭 ridge", "XeLaTeX or LuaLaTeX with fontspec and a font that has these"),
    ],
)
def test_greek_is_translated_and_other_scripts_name_their_engine(tmp_path, label, written, engine):
    _, tex = typeset(tmp_path, {label: LeastSquares()}, replicates=1)
    assert f"\n{written} & " in tex
    assert engine in tex.splitlines()[0]
