"""`help()` explains every public parameter, result and method."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import vcm_bridge as vcm
from vcm_bridge.methods.registry import NATIVE, make_method
from vcm_bridge.r.catalogue import BASELINES
from vcm_bridge.reading.options import DataOptions

DOCS = Path(__file__).resolve().parents[1] / "docs"
# Users get these from the package and never construct them.
RETURNED = (vcm.Calibration, vcm.Comparison, vcm.Study, vcm.Suite, vcm.Panel, vcm.Method)


def public():
    for name in vcm.__all__:
        yield name, (exported := getattr(vcm, name))
        if inspect.isclass(exported):
            for part, member in inspect.getmembers(exported):
                function = getattr(member, "fget", None) or getattr(member, "func", member)
                ours = str(getattr(function, "__module__", "")).startswith("vcm_bridge")
                if ours and inspect.isroutine(function) and not part.startswith("_"):
                    yield f"{name}.{part}", member


def described(docstring):
    """The names that have an entry, and some words on it, under (Other) Parameters."""
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", docstring or "", flags=re.MULTILINE)
    entries = (
        entry
        for title, body in zip(parts[1::2], parts[2::2], strict=True)
        if title.endswith("Parameters")
        for entry in re.findall(r"^(\S.*)\n +\S", body, flags=re.MULTILINE)
    )
    return {name.strip(" *") for entry in entries for name in entry.split(" :")[0].split(",")}


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def omitted(function):
    return parameters(function) - described(inspect.getdoc(function))


def test_an_omitted_parameter_is_noticed():
    def function(first, second, third, fourth, **options):
        """Mentions `third`.

        Parameters
        ----------
        first, second : int
            Described.
        fourth : int

        Returns
        -------
        options : int
            No parameter.
        """

    assert omitted(function) == {"third", "fourth", "options"}


@pytest.mark.parametrize("name", dict(public()))
def test_a_public_docstring_has_every_parameter_and_the_result(name):
    member = dict(public())[name]
    docstring = inspect.getdoc(member)
    assert docstring
    assert not re.search(r"\w\.md\b|\bdocs/", docstring), "the manual is not in the wheel"
    if not callable(member) or member in RETURNED or "the package's own use" in docstring:
        return
    if not inspect.isclass(member):
        assert "Returns\n-------" in docstring
    elif issubclass(member, Exception):
        return
    assert omitted(member) == set()


def test_every_data_option_is_described():
    docstrings = map(inspect.getdoc, (vcm.read_panel, vcm.Panel.from_frame))
    assert parameters(DataOptions) - set().union(*map(described, docstrings)) == set()


@pytest.mark.parametrize("name", NATIVE)
def test_a_native_method_describes_its_options_and_fit_names_them(name):
    method = type(make_method(name))
    inherited = set().union(*(described(inspect.getdoc(base)) for base in method.__mro__))
    assert parameters(method) - inherited == set()
    assert {
        option for option in parameters(method) if f"`{option}`" not in vcm.fit.__doc__
    } == set()


@pytest.mark.parametrize("name", [*NATIVE, *BASELINES])
def test_help_and_the_manual_name_every_method(name):
    assert f'"{name}"' in vcm.fit.__doc__
    assert f"`{name}`" in (DOCS / "methods" / "choosing.md").read_text(encoding="utf-8")


def test_type_checkers_and_the_reference_see_every_export():
    tree = ast.parse(inspect.getsource(vcm))
    (block,) = (n for n in tree.body if ast.unparse(n).startswith("if TYPE_CHECKING"))
    assert {alias.name for line in block.body for alias in line.names} == set(vcm.__all__)
    reference = (DOCS / "reference" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r":: vcm_bridge\.(\w+)", reference)) >= set(vcm.__all__)
