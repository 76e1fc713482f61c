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
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.polynomials import less_own, own_polynomials
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.inference.clustered.blocks import MEAN, Block, Key
from vcm_bridge.inference.clustered.crossed import Crossed, crossed_groups
from vcm_bridge.inference.clustered.hypotheses import TEST_SIZES
from vcm_bridge.inference.clustered.least_squares import Contrast, LeastSquares
from vcm_bridge.inference.clustered.predictions import Prediction, Predictors
from vcm_bridge.inference.clustered.rows import Matrix, Rows
from vcm_bridge.inference.clustered.sandwich import Sandwich
from vcm_bridge.inference.clustered.specification import AVERAGES, LEVELS, NONE, Specification
from vcm_bridge.limits import available_memory, require_memory
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.population import population_values
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.terms.margins import Invariant, Varying

GROWTH = 1.0  # the z-score of errors growing with leverage, below which discounting only widens
_CACHED, _MOST_NUMBERS = 1 << 20, 1 << 24  # in the columns of a batch of regressions
_SEARCHES = 512  # for partners at one time, which bounds their memory
_SMALL = 1 << 26  # bytes; larger columns are held only where many terms will be tested on them
_MANY_TERMS = 20
SMALLER = "Use fewer subjects, covariates or crossed groups, or joint with bands='credible'."

Weights = Mapping[Key, Array]  # (d, width) of some blocks' curves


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
        given = self.specification
        return max(given.basis.size, given.mean_size, given.sharp_size * bool(self.rough))

    @cached_property
    def controls(self) -> list[Key]:
        """The blocks of the mean curve and of the covariates that are always adjusted for."""
        return [MEAN, *(k for k in self._units if k.kind != "averages" and self.is_control(k))]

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

    def contrasts(
        self, asked: Sequence[Weights], regression: Regression
    ) -> Iterator[tuple[list[int], Contrast]]:
        """In batches of those that are alike, each with its members' places among `asked`."""
        base, degree, given = self.base(regression), regression.degree, self.specification
        # A batch's columns should fit the cache, unless it takes longer to read the controls'.
        numbers = min(
            max(_CACHED, len(self.rows) * max(len(b.spread) for b in self._bases.values()) // 8),
            _MOST_NUMBERS,
        )
        for start in range(0, len(asked), _SEARCHES):
            some, alike = asked[start : start + _SEARCHES], dict[Hashable, list[int]]()
            added = [self._added(one, degree, base) for one in some]
            for own, more in zip(added, self._predictions(some, regression), strict=True):
                own.update(more.items())
            for member, (weights, own) in enumerate(zip(some, added, strict=True)):
                shapes = [(key.kind, len(values), key in weights) for key, values in own.items()]
                sizes = [(len(w), key.name in given.constant) for key, w in weights.items()]
                alike.setdefault((*shapes, *sizes), []).append(member)
            for members in alike.values():
                most = numbers if added[members[0]] else _MOST_NUMBERS
                most = max(most // (len(self.rows) * given.basis.size), 1)
                for batch in (members[at : at + most] for at in range(0, len(members), most)):
                    found = self._batch(
                        [some[b] for b in batch], [added[b] for b in batch], regression
                    )
                    yield [start + b for b in batch], found

    def _batch(
        self,
        asked: list[Weights],
        added: list[dict[Key | Prediction, Array]],
        regression: Regression,
    ) -> Contrast:
        """Every member's added blocks go by the keys of the first one's."""
        fitted, keys = self.base(regression), list(added[0])
        if keys:
            stacks = map(np.stack, zip(*(own.values() for own in added), strict=True))
            blocks = list(map(self._block, keys, stacks, (key in asked[0] for key in keys)))
            matrix = self._matrix(blocks, regression.degree, len(asked) > 1)
            fitted = LeastSquares(keys, matrix, fitted.residual, fitted)
        names = [dict(zip(own, keys, strict=True)) for own in added]
        found = fitted.contrast(
            [
                {own.get(k, k): w for k, w in one.items()}
                for one, own in zip(asked, names, strict=True)
            ]
        )
        if found.penalised and self.specification.smoothed:
            found = found.discounted(-np.inf if self.specification.discount_all else GROWTH)
        estimate = found.estimate
        for columns, errors in self._taken_out if regression.offset else ():
            moved = columns.against(map(estimate.sources.at, range(len(self.rows.pieces))))
            estimate = estimate.inheriting(errors, -moved)
        for one in (one for one in self._crossed.values() if not one.few):
            residuals, degree = self.base(regression).residual, self._fixed(regression.degree)
            estimate = one.widened(estimate, one.variance(self.rows, residuals, degree))
        return replace(found, estimate=estimate)

    def base(self, regression: Regression) -> LeastSquares:
        """On the controls."""
        if regression not in self._bases:
            keys, degree = self.controls, regression.degree
            response = self.rows.of(self.working.response - self.centre, self._fixed(degree))
            if regression.offset:
                keys = [key for key in keys if key not in self._fast]
                for columns, errors in self._taken_out:
                    response -= np.concatenate([errors.values[0] @ part for part in columns])
            blocks: dict[Hashable, Block] = {
                key: self._block(key, self._values(key, degree), key in keys)
                for key in self._with_averages(keys, degree)
            }
            blocks |= {key: Block(c.groups, 1, 1) for key, c in self._crossed.items() if c.few}
            count = sum(block.width * block.size for block in blocks.values())
            what = f"The regression on {count:,} columns behind the bands and tests"
            require_memory(8 * count * (12 * count + 2 * self.panel.n_clusters), what, SMALLER)
            own = regression in {self.regression(key) for key in self._units}
            matrix = self._matrix(list(blocks.values()), degree, own)
            self._bases[regression] = LeastSquares(list(blocks), matrix, response)
        return self._bases[regression]

    def curves(self) -> Curves:
        """Every control's curve, also where the data leave it open and a band would be refused."""
        coefficients = np.zeros((self.n_functions, len(self.panel.terms)))
        for key in self.controls:
            base = self.base(self.regression(key))
            own = base.coefficients[base.places[key].columns].reshape(base.places[key].size, -1)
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
        if not self._fewer_rows:
            return self.rows.weighted(self.base(regression).residual)
        return self.rows.solve(self.working.response - population_values(self.panel, self.curves()))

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

    def _added(
        self, weights: Weights, degree: int, base: LeastSquares
    ) -> dict[Key | Prediction, Array]:
        """The covariates of the blocks that are not among the controls."""
        keys = self._with_averages(weights, degree)
        return {key: self._values(key, degree) for key in keys if key not in base.places}

    def _predictions(
        self, asked: Sequence[Weights], regression: Regression
    ) -> list[dict[Prediction, Array]]:
        if self.specification.complete or len(self._controls) >= len(self.panel.units):
            return [{} for _ in asked]
        rows = [{key: self.standardised(key) for key in keys if key != MEAN} for keys in asked]
        return self._predictors.of(rows, regression.degree, regression.offset)

    def _block(self, key: Key | Prediction, values: Array, tested: bool) -> Block:
        """Of (width, n) or (width, N) covariates, or a batch of them."""
        given, (kind, name) = self.specification, key
        if kind == "mean":
            return Block(values, max(given.mean_size, given.sharp_size * (INTERCEPT in self.rough)))
        size = given.sharp_size if tested and name in self.rough else given.basis.size
        if kind == "trends" or name in given.constant:
            size, tested = 1, False
        if not tested:  # the curves of averages are taken to be smooth
            size = min(size, TEST_SIZES[-1]) if kind == "averages" else size
            return Block(values, size, 1 if given.smoothed else None)
        sharp = name in self.sharp
        least = size if sharp else min(TEST_SIZES[-1] + 1, size)
        average = self.rows.averages(values**2, size).mean(axis=-2) if given.free_average else None
        return Block(values, size, least if given.smoothed else None, average, kind == "z", sharp)

    def _matrix(self, blocks: list[Block], degree: int, much_used: bool) -> Matrix:
        size = 8 * len(self.rows) * sum(prod(b.values.shape[:-1]) * b.size for b in blocks)
        much_used &= len(self.panel.terms) > _MANY_TERMS
        held = size < _SMALL or (much_used and size < available_memory() / 2)
        return Matrix(self.rows, blocks, self._fixed(degree), held)

    def _values(self, key: Key, degree: int) -> Array:
        """(width, n) or (width, N). The covariates are centred over the visits, as in `means`."""
        if key == MEAN:
            return np.ones((1, self.panel.n_subjects))
        if key.kind == "trends":  # each subject's polynomial in the covariate, less its average
            values, schedule = self.standardised(Key("z", key.name)), Schedule.of(self.panel)
            return values - less_own(schedule, own_polynomials(schedule, degree)[1:], values)
        columns: Columns = getattr(self.design, key.kind)
        unit = self._units[key]
        return self._margins[key.kind][slice(*columns.bounds[unit : unit + 2])]

    @cached_property
    def _crossed(self) -> dict[Hashable, Crossed]:
        return crossed_groups(self.panel)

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

    def _fixed(self, degree: int) -> int:
        """The degree of the fixed effects that a regression really has."""
        return NONE if self._mixed else degree

    @property
    def _mixed(self) -> bool:
        """Whether the working precisions depend on the subject's responses."""
        return self.specification.smoothed and not self.panel.continuous

    @cached_property
    def _taken_out(self) -> list[tuple[Matrix, Sandwich]]:
        """For each kind of fixed effects: the columns of the curves that it estimates for
        `TRAITS`, and their coefficients."""
        found = []
        for regression in sorted({self.regression(key) for key in self._fast}):
            base = self.base(regression)
            places = [base.places[key] for key in self._fast if self.regression(key) == regression]
            columns = self._matrix([Block(p.block.values, p.size) for p in places], NONE, True)
            rows = np.eye(len(base.spread))[np.r_[*(place.columns for place in places)]]
            found.append((columns, base.estimate(rows[None])))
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
    def rows(self) -> Rows:
        def functions(unit_time: Array) -> Array:
            return self.basis(unit_time) * self.unit

        return Rows(self.panel, self.working, functions, self._fewer_rows)

    @property
    def _fewer_rows(self) -> bool:
        """Whether a subject's coordinates in the basis serve as its rows."""
        panel, plain = self.panel, not self.panel.z_names and not self._crossed
        return plain and panel.n_visits > 2 * self.n_functions * panel.n_subjects

    @cached_property
    def _bases(self) -> dict[Regression, LeastSquares]:
        return {}
