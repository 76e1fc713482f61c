"""The real tasks of version 1, each as a table of visits. They are frozen, as the designs are.

Large panels are cut to their first subjects, so that the slowest samplers can converge on them.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vcm_bridge.datasets.downloads import verified_file
from vcm_bridge.datasets.r_packages import package_table
from vcm_bridge.evaluation.suite.data import Data
from vcm_bridge.evaluation.suite.stream import Stream
from vcm_bridge.reading.files.formats import r_workspace
from vcm_bridge.reading.files.r_data.tables import r_frame

FOLDS = 5


@dataclass(frozen=True, eq=False)
class Visits:
    """A row per visit, also in the time-invariant covariates `x`."""

    subject: pd.Series
    time: pd.Series
    response: pd.Series
    x: pd.DataFrame = field(default_factory=pd.DataFrame)
    z: pd.DataFrame = field(default_factory=pd.DataFrame)
    family: str = "gaussian"

    def fold(self, task: str, number: int) -> Data:
        """With the subjects of that fold, counted from 1, held out."""
        subject, rows = pd.factorize(self.subject)[0], self.subject.index
        first = np.unique(subject, return_index=True)[1]
        return Data(
            subject=subject,
            time=self.time.to_numpy(float),
            response=self.response.to_numpy(float),
            x=self.x.reindex(rows).to_numpy(float)[first],
            z=self.z.reindex(rows).to_numpy(float),
            held_out=Stream(f"{task} folds").permutation(len(first)) % FOLDS == number - 1,
            x_names=tuple(self.x.columns),
            z_names=tuple(self.z.columns),
            family=self.family,
        )


def chicks() -> Visits:
    rows = package_table("datasets", "ChickWeight")
    diets = pd.DataFrame({f"diet{diet}": rows["Diet"] == diet for diet in (2, 3, 4)})
    return Visits(rows["Chick"], rows["Time"], np.log(rows["weight"]), diets)


def yeast() -> Visits:
    rows = r_frame(r_workspace(verified_file("yeast"))["yeast"])
    scores = rows.drop(columns=["Gene", "Time", "mRNA"])
    return Visits(rows["Gene"], rows["Time"], rows["mRNA"], scores)


def pbc() -> Visits:
    rows = _first(package_table("survival", "pbcseq", "pbc"), "id", 80)
    x = rows[["trt", "age"]].assign(woman=rows["sex"] == "f")
    z = rows[["albumin", "edema"]].join(np.log(rows[["ast", "protime"]]).add_prefix("log_"))
    return Visits(rows["id"], rows["day"], np.log(rows["bili"]), x, z)


def respiratory() -> Visits:
    rows = package_table("geepack", "respiratory")
    x = rows[["center", "age", "baseline"]]
    x = x.assign(active=rows["treat"] == "A", man=rows["sex"] == "M")
    patient = 1000 * rows["center"] + rows["id"]
    return Visits(patient, rows["visit"], rows["outcome"], x, family="binomial")


def cd4() -> Visits:
    rows = _first(package_table("timereg", "cd4").drop_duplicates(["id", "visit"]), "id", 100)
    return Visits(rows["id"], rows["visit"], rows["cd4"], rows[["smoke", "age", "precd4"]])


def soybean() -> Visits:
    rows = package_table("nlme", "Soybean")
    x = pd.DataFrame({f"year{year}": rows["Year"] == year for year in (1989, 1990)})
    x = x.assign(introduced=rows["Variety"] == "P")
    return Visits(rows["Plot"], rows["Time"], np.log(rows["weight"]), x)


def cigarettes() -> Visits:
    rows = package_table("plm", "Cigar").query("year % 2 == 0")
    z = np.log(rows[["price", "ndi", "pimin"]].div(rows["cpi"], axis=0)).add_prefix("log_")
    z = z.assign(adults=rows["pop16"] / rows["pop"], log_pop=np.log(rows["pop"]))
    return Visits(rows["state"], rows["year"], np.log(rows["sales"]), z=z)


def innovation() -> Visits:
    rows = _first(package_table("sandwich", "InstInnovation"), "company", 80)
    z = np.log(rows[["sales", "capital", "employment"]]).add_prefix("log_")
    z = z.assign(log_randd=np.log1p(rows["randd"])).join(rows[["institutions", "competition"]])
    return Visits(rows["company"], rows["year"], rows["patents"], z=z, family="negative-binomial")


def _first(rows: pd.DataFrame, subject: str, count: int) -> pd.DataFrame:
    return rows[pd.factorize(rows[subject])[0] < count]
