import subprocess

import openpyxl
import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError

FRAME = visits()
DATED = FRAME.assign(t=pd.Timestamp("2024-01-05") + pd.to_timedelta(FRAME["t"], "D"))
DATED.loc[3, "dose"] = None
SAVE_IN_R = """
d <- read.csv("dated.csv", encoding = "UTF-8")
d$t <- as.Date(d$t)
saveRDS(d, "plain.rds")
saveRDS(transform(d, t = as.POSIXct(t, tz = "UTC"), id = factor(id)), "xz.rds", compress = "xz")
saveRDS(structure(d, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds", compress = FALSE)
saveRDS(`rownames<-`(d, paste0("r", 1:24)), "named.rds", version = 2)
other <- data.frame(a = 1)
model <- lm(y ~ age, d)
helper <- function(x) x
save(d, other, model, helper, file = "several.RData", compress = "bzip2")
saveRDS(transform(d, site = factor(site, rev(sort(unique(site))))), "factor.rds")
saveRDS(transform(d, t = t - t[1], flag = dose > 900, n = as.integer(dose)), "types.rds")
d$dose <- scale(d$dose, center = FALSE, scale = 1)
saveRDS(d, "scaled.rds")
saveRDS(cbind(d, d["age"]), "twice.rds")
saveRDS(1:3, "vector.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    DATED.to_csv(folder / "dated.csv", index=False)
    DATED.to_csv(folder / "text.xls", index=False, sep="\t")
    DATED.to_excel(folder / "dated.xlsx", startrow=2, startcol=1)
    DATED.to_parquet(folder / "dated.parquet")
    DATED.set_index(["id", "t"]).to_parquet(folder / "indexed.parquet")
    DATED.to_stata(folder / "old.dta", convert_dates={"t": "td"})
    DATED.astype({"site": "category"}).to_stata(folder / "new.dta", version=118)
    subprocess.run(["Rscript", "-e", SAVE_IN_R], cwd=folder, check=True)
    return folder


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    "text.xls dated.xlsx dated.parquet indexed.parquet old.dta new.dta plain.rds xz.rds "  # noqa: SIM905
    "tibble.rds named.rds scaled.rds several.RData".split(),
)
def test_every_format_gives_the_same_panel(folder, name):
    assert_same(read(folder / name, missing="ewma"), build(DATED, missing="ewma"))


def test_the_types_of_r_are_kept(folder):
    assert read(folder / "factor.rds", missing="drop").x_names[1:] == ("site[Oslo]", "site[Bern]")
    expected = FRAME.assign(flag=FRAME["dose"] > 900, n=FRAME["dose"] // 1).drop(index=3)
    assert_same(
        read(folder / "types.rds", missing="drop", exclude="dose"), build(expected, exclude="dose")
    )
    with pytest.raises(DataError, match="'age' appears 2 times"):
        read(folder / "twice.rds")
    with pytest.raises(DataError, match="holds no table"):
        read(folder / "vector.rds")


@pytest.mark.parametrize("name", ["dated.xlsx", "dated.parquet", "new.dta", "tibble.rds", "xz.rds"])
def test_a_file_cut_short_is_refused(folder, tmp_path, name):
    content = (folder / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(DataError, match=r"Save it again"):
        read(tmp_path / name)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(DataError, match="no file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="is a folder"):
        read(tmp_path)


def test_the_sheet_is_found_by_its_columns_or_chosen(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["Trial 4"]}).to_excel(book, sheet_name="Read me")
        pd.DataFrame().to_excel(book, sheet_name="Blank")
        FRAME.to_excel(book, sheet_name="Visits", index=False)
    assert_same(read(path), build(FRAME))
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME[4:].to_excel(book, sheet_name="Revised", index=False)
    with pytest.raises(DataError, match=r"'Visits', 'Revised'.*sheet"):
        read(path)
    assert_same(read(path, sheet="revised"), build(FRAME[4:]))


def test_numbers_typed_as_text_stand_beside_true_ones(tmp_path):
    book = openpyxl.Workbook()
    for row in ([], ["id", "t", "y", "z"], ["a", 1, "2,5", "1.234"], ["a", 2, 1.125, 1.234]):
        book.active.append(row)
    book.save(tmp_path / "typed.xlsx")
    panel = read(tmp_path / "typed.xlsx")
    assert (panel.response.tolist(), panel.z[:, 0].tolist()) == ([2.5, 1.125], [1234, 1.234])
    book.active.append(["a", 3, "lost", 1])
    book.save(tmp_path / "typed.xlsx")
    with pytest.raises(DataError, match="'lost' in row 5"):
        read(tmp_path / "typed.xlsx")
