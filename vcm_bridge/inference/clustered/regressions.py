"""The regressions behind the estimates: one for each kind of fixed effects that is in use.

Time-invariant covariates are estimated without fixed effects, after the time-varying covariates'
curves have been taken out of the response, and inherit those curves' errors (Hausman and Taylor,
1981). A slow covariate is adjusted for by its subjects' averages instead (Mundlak, 1978): its
changes within subjects say too little of how subjects who differ in it compare.

A mixed model of a binary or count response has no fixed effects, which would be biased where visits
are few. Each covariate's own averages and trends stand in for them (Neuhaus and Kalbfleisch, 1998).
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.polynomials import less_own, own_polynomials
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.families.distributions import family_named
from vcm_bridge.inference.clustered.batches import first_curves
from vcm_bridge.inference.clustered.blocks import MEAN, Block, Key
from vcm_bridge.inference.clustered.hypotheses import TEST_SIZES
from vcm_bridge.inference.clustered.least_squares import Contrast, LeastSquares
from vcm_bridge.inference.clustered.predictions import Prediction, Predictors
from vcm_bridge.inference.clustered.rows import Rows
from vcm_bridge.inference.clustered.sandwich import Sandwich
from vcm_bridge.inference.clustered.specification import AVERAGES, LEVELS, NONE, Specification
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.population import population_values
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.terms.margins import Invariant, Varying

LINK_UNIT = 10.0  # at most, on a link's scale, where a working response of no weight can be huge
GROWTH = 1.0  # the z-score of errors growing with leverage, below which discounting only widens
_BATCH_SIZE = 1 << 19  # numbers in the columns of a batch of regressions, which then fits a cache
_SEARCHES = 512  # for partners at one time, which bounds their memory


Item = TypeVar("Item")


class Regression(NamedTuple):
    """Which of the regressions."""

    degree: int  # of its fixed effects
    offset: bool = False  # whether the curves that fixed effects estimate are taken out of y


TRAITS = Regression(AVERAGES, offset=True)  # for the covariates that have no fixed effects


@dataclass(frozen=True, eq=False)
class Regressions:
    """Coefficients are in units of `unit`, for standardised columns and a centred response."""

    panel: Panel
    working: WorkingModel
    specification: Specification
    design: TermDesign
    rough: frozenset[str] = frozenset()  # the curves that get the specification's `sharp_size`
    sharp: frozenset[str] = frozenset()  # those of them that are hardly smoothed

    @cached_property
    def centre(self) -> float:
        return float(np.median(self.working.response))

    @cached_property
    def unit(self) -> float:
        values = self.working.response - self.centre
        size = float(np.abs(values).max()) or 1.0
        spread = size * float(np.std(values / size)) or 1.0
        return min(spread, LINK_UNIT) if family_named(self.panel.family).ratio else spread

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
        given = self.specification
        return max(given.basis.size, given.mean_size, given.sharp_size * bool(self.rough))

    @cached_property
    def controls(self) -> list[Key]:
        """The blocks of the mean curve and of the covariates that are always adjusted for."""
        return [MEAN, *(k for k in self._units if k.kind != "averages" and self.is_control(k))]

    @cached_property
    def plain_terms(self) -> dict[int, tuple[Key, float]]:
        """The terms that are a multiple of a block of one column that is no control."""
        found = {}
        for kind in ("x", "z"):
            columns: Columns = getattr(self.design, kind)
            rows = columns.to_terms.tocsr()
            for term in np.flatnonzero(np.diff(rows.indptr) == 1).tolist():
                unit = columns.owners[rows.indices[rows.indptr[term]]]
                key = Key(kind, columns.names[unit])
                if columns.widths[unit] == 1 and not self.is_control(key):
                    found[term] = key, float(rows.data[rows.indptr[term]])
        return found

    def regression(self, key: Key) -> Regression:
        """That which estimates this block."""
        own = self.specification.degrees[key.name] if key.kind == "z" else NONE
        return TRAITS if own == NONE and self._guarded else Regression(own)

    def columns(self, *keys: Key) -> tuple[Columns, IntArray]:
        """The standardised columns of the blocks' one kind, and their own among them."""
        columns: Columns = getattr(self.design, keys[0].kind)
        return columns, columns.of(np.array([self._units[key] for key in keys]))

    def is_control(self, key: Key) -> bool:
        return key.kind == "mean" or key.name in self._controls

    def contrast(self, weights: Mapping[Key, Array], regression: Regression) -> Contrast:
        """For (d, width) weights of some blocks' curves."""
        base, degree = self.base(regression), regression.degree
        keys = [key for key in self._with_averages(weights, degree) if key not in base.places]
        blocks = self._blocks(keys, degree, weights)
        for key, values in self._predictions([list(weights)], regression)[0].items():
            blocks[key] = self._block(values, self._size(key.kind), degree, 1)
        return self._finished(base.extended(blocks).contrast(weights), regression)

    def contrasts(
        self, keys: Sequence[Key], regression: Regression
    ) -> Iterator[tuple[list[Key], Contrast]]:
        """In batches, `contrast` of each of these blocks of one column, none of them a control."""
        base, constant, degree = (
            self.base(regression),
            self.specification.constant,
            regression.degree,
        )
        most = max(_BATCH_SIZE // (len(base.residual) * self.specification.basis.size), 1)
        for some in _pieces(keys, _SEARCHES):
            alike: dict[Hashable, list[tuple[list[Key], dict[Prediction, Array]]]] = {}
            for key, found in zip(
                some, self._predictions([[k] for k in some], regression), strict=True
            ):
                own = self._with_averages([key], degree)
                kinds = tuple(k.kind for k in own), tuple(k.kind for k in found)
                alike.setdefault((kinds, key.name in constant), []).append((own, found))
            for batch in (one for group in alike.values() for one in _pieces(group, most)):
                by_role = list(zip(*(own for own, _ in batch), strict=True))
                blocks = [self._block_of(keys, degree, keys is by_role[0]) for keys in by_role]
                for role, (kind, _) in enumerate(batch[0][1]):
                    values = np.vstack([[*found.values()][role] for _, found in batch])
                    blocks.append(self._block(values, self._size(kind), degree, 1))
                contrast = first_curves(base, blocks)
                yield list(by_role[0]), self._finished(contrast, regression)

    def _finished(self, found: Contrast, regression: Regression) -> Contrast:
        """With leverage discounted, and the errors of the curves that were taken out of y."""
        if found.penalised:
            found = found.discounted(-np.inf if self.specification.discount_all else GROWTH)
        for columns, errors in self._taken_out if regression.offset else ():
            inherited = errors.mapped(-found.estimate.influence @ columns.T)
            unmoved = replace(inherited, values=np.zeros_like(inherited.values))
            found = replace(found, estimate=found.estimate + unmoved)
        return found

    def base(self, regression: Regression) -> LeastSquares:
        """On the controls."""
        if regression not in self._bases:
            keys, degree = self.controls, regression.degree
            response = self._rows.of((self.working.response - self.centre)[None])
            response = self._less_fixed(response, degree)[0]
            if regression.offset:
                keys = [key for key in keys if key not in self._fast]
                response = response - sum(e.values @ columns for columns, e in self._taken_out)
            blocks = self._blocks(self._with_averages(keys, degree), degree, keys)
            self._bases[regression] = LeastSquares(self._rows.clusters, response).extended(blocks)
        return self._bases[regression]

    def curves(self) -> Curves:
        """Every control's curve, also where the data leave it open and a band would be refused."""
        coefficients = np.zeros((self.n_functions, len(self.panel.terms)))
        for key in self.controls:
            base = self.base(self.regression(key))
            own = base.coefficients[base.places[key].columns].reshape(-1, base.places[key].width)
            if key == MEAN:
                coefficients[: len(own), :1] += own
            else:
                columns, places = self.columns(key)
                coefficients[: len(own)] += (columns.to_terms[:, places] @ own.T).T
        coefficients[:, 0] -= coefficients[:, 1:] @ self.means[1:]
        coefficients *= self.unit
        coefficients[0, 0] += self.centre
        return Curves(self.basis, coefficients)

    def weighted_residuals(self, regression: Regression) -> Array:
        """(N,) those of `base`, times the inverse of the working covariance."""
        if self.panel.z_names:
            return self._rows.weighted(self.base(regression).residual)
        fitted = population_values(self.panel, self.curves())
        return self._rows.whitening.solve(self.working.response - fitted)

    def standardised(self, *keys: Key) -> Array:
        """(width, n) or (width, N), less any common trend in time."""
        columns, own = self.columns(*keys)
        return columns.values[own]

    def _with_averages(self, keys: Iterable[Key], degree: int) -> list[Key]:
        """Fixed effects remove a subject's average, but not its products with functions of time,
        through which a subject's level could still pass for a change in the curve."""
        keys, given = list(keys), self.specification
        if degree == AVERAGES:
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

    def _predictions(
        self, targets: list[list[Key]], regression: Regression
    ) -> list[dict[Prediction, Array]]:
        if self.specification.complete or len(self._controls) >= len(self.panel.units):
            return [{} for _ in targets]
        rows = [{key: self.standardised(key) for key in keys if key != MEAN} for keys in targets]
        return self._predictors.of(rows, regression.degree, regression.offset)

    def _blocks(self, keys: list[Key], degree: int, tested: Iterable[Key]) -> dict[Hashable, Block]:
        tested = set(tested)
        return {key: self._block_of([key], degree, key in tested) for key in keys}

    def _block_of(self, keys: Sequence[Key], degree: int, tested: bool) -> Block:
        """The curves of some blocks that are alike, side by side."""
        given, (kind, name) = self.specification, keys[0]
        if kind == "mean":
            size = max(given.mean_size, given.sharp_size * (INTERCEPT in self.rough))
            return self._block(np.ones((1, self.panel.n_subjects)), size, degree, None)
        if kind == "trends":
            return self._block(self._own_trends(keys, degree), 1, degree, 1)
        values = self._values(*keys)
        if name in given.constant or not tested:
            return self._block(values, 1 if name in given.constant else self._size(kind), degree, 1)
        size, sharp = (
            given.sharp_size if name in self.rough else given.basis.size,
            name in self.sharp,
        )
        least = size if sharp else TEST_SIZES[-1] + 1
        block = self._block(
            values, size, degree, least, own_grams=given.free_average and kind == "z"
        )
        average = self._rows.averages(values**2, size) if given.free_average else None
        return replace(block, average=average, sharp=sharp)

    def _size(self, kind: str) -> int:
        """Of a curve that is only adjusted for. Those of averages are taken to be smooth."""
        size = self.specification.basis.size
        return min(size, TEST_SIZES[-1]) if kind == "averages" else size

    def _block(
        self, values: Array, size: int, degree: int, least: int | None, own_grams: bool = False
    ) -> Block:
        """Of (width, n) or (width, N) values times that many functions."""
        columns = self._rows.products(values, size)
        own = columns.reshape(size, len(values), -1).swapaxes(0, 1)
        smoothed = least is not None and self.specification.smoothed
        return Block(
            self._less_fixed(columns, degree),
            len(values),
            np.einsum("ja,ja->j", columns, columns),
            min(least or 1, size) if smoothed else None,
            grams=own @ own.mT if own_grams else None,
        )

    def _values(self, *keys: Key) -> Array:
        """(width, n) or (width, N). The covariates are centred over the visits, as in `means`."""
        return self._margins[keys[0].kind][self.columns(*keys)[1]]

    @cached_property
    def _margins(self) -> dict[str, Array]:
        """The terms' columns by kind. The time-varying keep their common drift: the mean curve is
        to take that, and not to have it added to it."""
        panel, design = self.panel, self.design
        margins = {
            "x": replace(Invariant.of(panel, design.x), centres=self.means),
            "z": Varying.of(panel, design.z, Basis(False, 1)),
        }
        found = {kind: margin.at(panel, panel.unit_time) for kind, margin in margins.items()}
        return found | {"averages": design.averages.values}

    def _less_fixed(self, rows: Array, degree: int) -> Array:
        """In the regression's order, and less any fixed effects."""
        return self._rows.ordered(
            rows if self._mixed else self._rows.whitening.less_trends(rows, degree)
        )

    def _own_trends(self, keys: Sequence[Key], degree: int) -> Array:
        """(width, N) each subject's polynomial in the covariates, less its average."""
        values = self.standardised(*(Key("z", key.name) for key in keys))
        schedule = self._rows.whitening.schedule
        return values - less_own(schedule, own_polynomials(schedule, degree)[1:], values)

    @property
    def _mixed(self) -> bool:
        """Whether the working precisions depend on the subject's responses."""
        return self.specification.smoothed and not self.panel.continuous

    @cached_property
    def _taken_out(self) -> list[tuple[Array, Sandwich]]:
        """For each kind of fixed effects: the (k, N) columns of the curves that it estimates for
        `TRAITS`, and their coefficients."""
        found = []
        for regression in sorted({self.regression(key) for key in self._fast}):
            base = self.base(regression)
            places = {
                key: base.places[key] for key in self._fast if self.regression(key) == regression
            }
            columns = [
                self._rows.products(self._values(key), place.size) for key, place in places.items()
            ]
            rows = np.vstack([np.eye(len(base.root))[place.columns] for place in places.values()])
            found.append((self._rows.ordered(np.vstack(columns)), base.estimate(rows)))
        return found

    @cached_property
    def _predictors(self) -> Predictors:
        return Predictors(self.design, self._controls)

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
        """The controls whose curves are taken out of the response for `TRAITS`."""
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
    def _bases(self) -> dict[Regression, LeastSquares]:
        return {}


def _pieces(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))
