"""The regressions behind the estimates: one for each kind of fixed effects that is in use.

Time-invariant covariates are estimated without fixed effects, after the time-varying covariates'
curves have been taken out of the response, and inherit those curves' errors (Hausman and Taylor,
1981). A slow covariate is adjusted for by its subjects' averages instead (Mundlak, 1978): its
changes within subjects say too little of how subjects who differ in it compare.

A mixed model of a binary or count response has no fixed effects, which would be biased where visits
are few. Each covariate's own averages and trends stand in for them (Neuhaus and Kalbfleisch, 1998).
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np
from scipy.linalg import solve_triangular

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.inference.clustered.controls import Candidates
from vcm_bridge.inference.clustered.hypotheses import TEST_SIZES
from vcm_bridge.inference.clustered.least_squares import Block, Contrast, LeastSquares
from vcm_bridge.inference.clustered.rows import Rows
from vcm_bridge.inference.clustered.sandwich import Sandwich
from vcm_bridge.inference.clustered.specification import Specification
from vcm_bridge.inference.clustered.within import AVERAGES, LEVELS, NONE
from vcm_bridge.model.columns import Columns, span
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel

# In place of a degree, two regressions without fixed effects:
ADJUSTED = NONE - 1  # with the curves that fixed effects estimate taken out
BETWEEN = NONE - 2  # with the subjects' averages, whose curves and z's add up to theirs


class Key(NamedTuple):
    """A block of columns: of the mean curve, a covariate, or its subjects' averages or trends."""

    kind: Literal["mean", "x", "z", "averages", "trends"]
    name: str


class Prediction(NamedTuple):
    """The block of what these covariates predict of the one in question."""

    kind: Literal["levels", "changes", "averages"]
    names: tuple[str, ...]


MEAN = Key("mean", "")


@dataclass(frozen=True, eq=False)
class Regressions:
    """Coefficients are in units of `unit`, for standardised columns and a centred response."""

    panel: Panel
    working: WorkingModel
    specification: Specification

    @cached_property
    def design(self) -> TermDesign:
        return TermDesign.standardised(self.panel, self.working.response)

    @cached_property
    def centre(self) -> float:
        return float(np.median(self.working.response))

    @cached_property
    def unit(self) -> float:
        values = self.working.response - self.centre
        size = float(np.abs(values).max()) or 1.0
        return size * float(np.std(values / size)) or 1.0

    @cached_property
    def means(self) -> Array:
        """(terms,) where the covariates are centred; the intercept's is 1."""
        return term_means(self.panel)

    @cached_property
    def basis(self) -> Callable[[Array], Array]:
        """Nested, so that every block uses its first functions. Unpenalised ones are made
        orthonormal over the visits, which keeps a saturated regression well conditioned."""
        given = self.specification
        basis = given.basis.resized(self.n_functions)
        if given.smoothed:
            return basis
        root = np.linalg.qr(basis(self.panel.unit_time) / np.sqrt(self.panel.n_visits), mode="r")
        return Curves(basis, solve_triangular(root, np.diag(np.sign(np.diag(root)))))

    @property
    def n_functions(self) -> int:
        return max(self.specification.basis.size, self.specification.mean_size)

    @cached_property
    def controls(self) -> list[Key]:
        """The blocks of the mean curve and of the covariates that are always adjusted for."""
        return [MEAN, *(k for k in self._units if k.kind != "averages" and self.is_control(k))]

    def degree(self, key: Key) -> int:
        """Of the regression that estimates this block."""
        own = self.specification.degrees[key.name] if key.kind == "z" else NONE
        return ADJUSTED if own == NONE and self._guarded else own

    def columns(self, key: Key) -> tuple[Columns, IntArray]:
        """The standardised columns of its kind, and its own among them."""
        columns: Columns = getattr(self.design, key.kind)
        return columns, columns.of(np.array([self._units[key]]))

    def is_control(self, key: Key) -> bool:
        return key.kind == "mean" or key.name in self._controls

    def contrast(self, weights: Mapping[Key, Array], degree: int) -> Contrast:
        """For (d, width) weights of some blocks' curves, in the regression of that degree."""
        base = self.base(degree)
        keys = [key for key in self._with_averages(weights, degree) if key not in base.places]
        blocks = self._blocks(keys, degree, weights) | self._predictions(weights, degree)
        found = base.extended(blocks).contrast(weights)
        for columns, errors in self._taken_out if degree == ADJUSTED else ():
            inherited = errors.mapped(-found.estimate.influence @ columns.T)
            unmoved = replace(inherited, values=np.zeros_like(inherited.values))
            found = replace(found, estimate=found.estimate + unmoved)
        return found

    def base(self, degree: int) -> LeastSquares:
        """The regression on the controls, with fixed effects of that degree."""
        if degree not in self._bases:
            keys = self.controls
            response = self._rows.of((self.working.response - self.centre)[None])
            response = self._less_fixed(response, degree)[0]
            if degree == ADJUSTED:
                keys = [key for key in keys if key not in self._fast]
                response = response - sum(e.values @ columns for columns, e in self._taken_out)
            blocks = self._blocks(self._with_averages(keys, degree), degree, keys)
            self._bases[degree] = LeastSquares(self._rows.clusters, response).extended(blocks)
        return self._bases[degree]

    def _with_averages(self, keys: Iterable[Key], degree: int) -> list[Key]:
        """Fixed effects remove a subject's average, but not its products with functions of time,
        through which a subject's level could still pass for a change in the curve."""
        keys, given = list(keys), self.specification
        if degree in (ADJUSTED, BETWEEN, AVERAGES):
            names = [key.name for key in keys if key in self._guarded]
        elif degree > NONE and self._mixed:
            names = [key.name for key in keys if key in self._guarded]
            keys += [Key("trends", name) for name in names if degree > LEVELS]
        elif degree > NONE and given.smoothed:
            names = [k.name for k in keys if k in self._guarded and k.name not in given.constant]
        else:
            names = []
        averages = [key for name in names if (key := Key("averages", name)) in self._units]
        return list(dict.fromkeys([*keys, *averages]))

    def _predictions(self, targets: Iterable[Key], degree: int) -> dict[Hashable, Block]:
        """What the covariates that are no controls predict of the targets."""
        own, design = [key for key in targets if key != MEAN], self.design
        if not own or len(self._controls) >= len(self.panel.units):
            return {}
        barred = {*own, *(Key("averages", key.name) for key in own if key.kind == "z")}
        rows = {key: self.columns(key)[0].values[self.columns(key)[1]] for key in own}
        changing = [values for key, values in rows.items() if key.kind == "z"]
        levels = [design.subject_means(v) if key.kind == "z" else v for key, v in rows.items()]
        found: dict[Prediction, Array] = {}
        if degree <= NONE:
            candidates = self._subject_candidates
            columns, slopes = candidates.partners(np.vstack(levels), barred)
            if len(columns):
                names = tuple(cast(Key, candidates.keys[j]).name for j in columns)
                found[Prediction("levels", names)] = slopes @ candidates.values[columns]
        if changing:
            columns, slopes = self._visit_candidates.partners(
                self._changes(np.vstack(changing)), barred
            )
            if len(columns):
                names = tuple(design.z.names[unit] for unit in design.z.owners[columns])
                found[Prediction("changes", names)] = values = slopes @ design.z.values[columns]
                if degree != NONE:
                    found[Prediction("averages", names)] = design.subject_means(values)
        blocks: dict[Hashable, Block] = {}
        for key, values in found.items():
            if len(values := span(values).T * np.sqrt(values.shape[1])):
                blocks[key] = self._block(values, self._size(key.kind), degree, 1)
        return blocks

    def _blocks(self, keys: list[Key], degree: int, tested: Iterable[Key]) -> dict[Hashable, Block]:
        given, tested = self.specification, set(tested)
        blocks: dict[Hashable, Block] = {}
        for key in keys:
            values = (
                self._own_trends(key.name, degree) if key.kind == "trends" else self._values(key)
            )
            size = given.basis.size if key in tested else self._size(key.kind)
            if key.kind == "mean":
                blocks[key] = self._block(values, given.mean_size, degree, None)
            elif key.name in given.constant or key.kind == "trends":
                blocks[key] = self._block(values, 1, degree, 1)
            else:
                blocks[key] = self._block(
                    values, size, degree, TEST_SIZES[-1] + 1 if key in tested else 1
                )
        return blocks

    def _size(self, kind: str) -> int:
        """Of a curve that is only adjusted for. Those of averages are taken to be smooth."""
        size = self.specification.basis.size
        return min(size, TEST_SIZES[-1]) if kind == "averages" else size

    def _block(self, values: Array, size: int, degree: int, least: int | None) -> Block:
        """Of (width, n) or (width, N) values times that many functions."""
        columns = self._rows.products(values, size)
        smoothed = least is not None and self.specification.smoothed
        return Block(
            self._less_fixed(columns, degree),
            len(values),
            np.einsum("ja,ja->j", columns, columns),
            min(least or 1, size) if smoothed else None,
        )

    def _values(self, key: Key) -> Array:
        """(width, n) or (width, N). The covariates are centred over the visits, as in `means`."""
        if key == MEAN:
            return np.ones((1, self.panel.n_subjects))
        columns, own = self.columns(key)
        if key.kind == "z":
            # With their trends: the mean curve is to take those, and not to have them added to it.
            mixing, first = columns.to_terms[:, own], 1 + len(self.panel.x_names)
            terms = np.unique(mixing.indices)
            return mixing[terms].T @ (self.panel.z[:, terms - first] - self.means[terms]).T
        values = columns.values[own]
        centres = np.average(values, axis=1, weights=np.diff(self.panel.starts))
        return values - centres[:, None] * (key.kind == "x")

    def _less_fixed(self, rows: Array, degree: int) -> Array:
        """In the regression's order, and less any fixed effects."""
        return self._rows.ordered(
            rows if self._mixed else self._rows.whitening.less_trends(rows, degree)
        )

    def _own_trends(self, name: str, degree: int) -> Array:
        """(width, N) each subject's polynomial in a covariate, less its average."""
        columns, own = self.columns(Key("z", name))
        ones = np.ones(self.panel.n_visits)
        plain = Whitening(
            self.panel, replace(self.working, precisions=ones, factors=0 * ones[:, None])
        )
        rest = [plain.less_trends(columns.values[own], one) for one in (LEVELS, degree)]
        return rest[0] - rest[1]

    @property
    def _mixed(self) -> bool:
        """Whether the working precisions depend on the subject's responses."""
        return self.specification.smoothed and self.panel.family != "gaussian"

    def _changes(self, values: Array) -> Array:
        return values - self.design.subject_means(values)[:, self.panel.subject_index]

    @cached_property
    def _taken_out(self) -> list[tuple[Array, Sandwich]]:
        """For each kind of fixed effects: the (k, N) columns of the curves that it estimates for
        `ADJUSTED`, and their coefficients."""
        found = []
        for degree in sorted({self.degree(key) for key in self._fast}):
            base = self.base(degree)
            places = {key: base.places[key] for key in self._fast if self.degree(key) == degree}
            columns = [
                self._rows.products(self._values(key), len(place.variances))
                for key, place in places.items()
            ]
            rows = np.vstack([np.eye(len(base.root))[place.columns] for place in places.values()])
            found.append((self._rows.ordered(np.vstack(columns)), base.estimate(rows)))
        return found

    @cached_property
    def _subject_candidates(self) -> Candidates:
        x, averages = self.design.x, self.design.averages
        averages = averages.take(np.isin(averages.names, list(self.design.slow)))
        keys = [Key("x", x.names[unit]) for unit in x.owners]
        keys += [Key("averages", averages.names[unit]) for unit in averages.owners]
        values = np.vstack([x.values, averages.values]) if averages.names else x.values
        return Candidates(values, keys, {key for key in keys if self.is_control(key)})

    @cached_property
    def _visit_candidates(self) -> Candidates:
        keys = [Key("z", self.design.z.names[unit]) for unit in self.design.z.owners]
        controls = set(filter(self.is_control, keys))
        return Candidates(self._changes(self.design.z.values), keys, controls)

    @cached_property
    def _units(self) -> dict[Key, int]:
        design = self.design
        return {
            Key(kind, name): unit
            for kind in ("x", "z", "averages")
            for unit, name in enumerate(getattr(design, kind).names)
        }

    @cached_property
    def _controls(self) -> frozenset[str]:
        return frozenset(self.specification.controls)

    @cached_property
    def _guarded(self) -> frozenset[Key]:
        """The covariates that are estimated with fixed effects."""
        degrees = self.specification.degrees
        return frozenset(Key("z", name) for name, degree in degrees.items() if degree > NONE)

    @cached_property
    def _fast(self) -> list[Key]:
        """The controls whose curves are taken out of the response for `ADJUSTED`."""
        keys = [key for key in self.controls if key in self._guarded]
        slow = [key for key in keys if key.name in self.design.slow]
        traits = len(slow) + sum(key.kind == "x" for key in self.controls)
        # Among few clusters the averages would use up the degrees of freedom.
        return keys if 2 * traits > self.panel.n_clusters else [k for k in keys if k not in slow]

    @cached_property
    def _rows(self) -> Rows:
        times, places = np.unique(self.panel.unit_time, return_inverse=True)
        return Rows(self.panel, self.working, self.basis(times)[places] * self.unit)

    @cached_property
    def _bases(self) -> dict[int, LeastSquares]:
        return {}
