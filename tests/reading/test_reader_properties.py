"""Whatever they are given, the readers return a sound panel or raise one of our errors."""

import io
import os
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import VcmError

pytestmark = pytest.mark.filterwarnings("ignore")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("VCM_BRIDGE_EXAMPLES", "100")),
)
FRAME = visits(3)
ODD_CELLS = st.one_of(
    st.text(max_size=6),
    st.sampled_from(["NA", "1,5", "1.234", "1e999", "2024-01-31", "01/02/03", "TRUE", '"', " "]),
    st.floats(),
    st.integers(),
    st.none(),
    st.datetimes(),
    st.timedeltas(),
    st.lists(st.integers(), max_size=2),
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "missing": st.sampled_from(["drop", "ewma"]),
        "standardize": st.booleans(),
        "interactions": st.sampled_from(["all", "time-varying"]),
        "factors": st.sampled_from(["site", "dose", "t", {"site": "Oslo"}]),
        "time_invariant": st.sampled_from(["dose", "y", "site"]),
        "decimal": st.sampled_from([".", ","]),
    },
)
WORDS = """age dose site t y id . + - * : ^ / ~ ( ) [ ] , 0 1 2 1e999 log( scale( is.na( I( c( ==
    < & | ! %in% 'Oslo' '2024-01-01' `age` __import__"""


def check(load):
    with suppress(VcmError):
        panel = load()
        training, test = panel.split(np.arange(panel.n_visits) % 2 == 1)
        assert training.terms == panel.terms
        assert set(test.terms) == set(panel.terms)
        for part in (panel, training, test):
            assert all(np.isfinite(v).all() for v in (part.time, part.response, part.x, part.z))


def _content(writer):
    buffer = io.BytesIO()
    writer(buffer)
    return buffer.getvalue()


FILES = [
    FRAME.to_csv(index=False).encode(),
    FRAME.to_csv(sep=";", decimal=",").encode("utf-16"),
    _content(FRAME.to_parquet),
    _content(FRAME.to_excel),
    _content(lambda buffer: FRAME.to_stata(buffer, time_stamp=pd.Timestamp(2024, 1, 1))),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data"


@seeded
@given(st.sampled_from(FILES), st.floats(0, 1), st.integers(0, 40), st.binary(max_size=8))
def test_damaged_files(path, content, where, length, patch):
    start = int(where * len(content))
    path.write_bytes(content[:start] + patch + content[start + length :])
    check(lambda: read(path))


@seeded
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 5), ODD_CELLS), max_size=3), OPTIONS)
def test_odd_cells(path, cells, options):
    frame = FRAME.astype(object)
    for row, column, value in cells:
        frame.iat[row, column] = value
    check(lambda: build(frame, **options))
    frame.to_csv(path, index=False)
    check(lambda: read(path, **options))


@seeded
@given(st.lists(st.sampled_from(WORDS.split()), max_size=7).map(" ".join))
def test_odd_formulas_and_filters(text):
    for options in ({"formula": text}, {"formula": f"I({text})"}, {"filter": text}):
        check(lambda options=options: build(FRAME, **options))


@seeded
@given(
    st.lists(st.floats(-1e100, 1e100), min_size=11, max_size=11),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(12)),
)
def test_numbers_survive_every_way_of_saving_exactly(path, numbers, marks, encoding, order):
    frame = FRAME.assign(dose=[0.5, *numbers])
    frame.iloc[order].to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding)
    assert_same(read(path), build(frame))
