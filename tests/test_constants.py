from tools.constants import PAGE, page


def test_the_table_of_constants_is_that_of_the_source_and_explains_each():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run: python tools/constants.py"
    assert "`SLAB_SIZE` | `16.0` | the least size" in page()
    assert [row for row in page().splitlines() if row.endswith("|  |")] == []
