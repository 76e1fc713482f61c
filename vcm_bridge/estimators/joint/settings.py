"""The settings of `joint`. The manual's pages on its model and computation give their context."""

import numpy as np

# The priors
EXPECTED_SIGNAL = 25.0  # the χ² of a curve in its best-seen direction, before the data are seen
WEAKEST_SIGNAL = 6.0  # the least that the slab may expect there
UNPENALIZED_SIGNAL = 100.0  # the same for an unpenalised curve
SCALES = 4.0 ** np.arange(-1, 5)  # a curve in the slab has its covariance times one of these,
SCALE_WEIGHTS = np.array([0.2, 0.6, 0.14, 0.04, 0.015, 0.005])  # with these probabilities
LIKENESS = (0.5, 0.2, 0.05)  # of effects to the subjects' first, next two and further components
SELF_EVIDENCE = 15.0  # the log Bayes factor at which curves count half in shaping their own slab
CURVES_IN_PRIOR = 30.0  # how many curves a covariance's smooth centre counts for
FEW_COLUMNS = 30  # with no more, even odds suffice for a dense part, which then costs little
TREND_SIZES = 2.0 ** np.arange(-4, 1)  # of a line beside periodic curves, against their own
NO_TREND = 1.0  # the log Bayes factor against that line at which curves count as periodic

# Confounding
VISITS_PER_DEGREE = 3  # of a subject's own trend in a time-varying covariate
LEAST_RAPID = 0.2  # share of a covariate's variation within subjects that those trends must leave
REACH = 0.25  # of the averages' range, beyond which they predict no larger random effect

# Truncation
PILOT_SIZE, SMALLEST_SIZE = 15, 9  # basis functions
ROUGH_SIZE = 20  # random curves with more functions are rough, and β then gets as many
TRUNCATION = 0.02  # error allowed for the functions left out, as a share of the estimation error
MOST_COMPONENTS = 500  # of a dense part, where finding all would be too costly
NEGLIGIBLE_FIT = 4.0  # the χ² that may be lost by setting unlikely covariates' curves to zero

# The warm-up
WARM_SWEEPS = 6  # in a round
EAGER_ROUNDS, HEAD_START = 4, 0.5  # at first the prior expects this share of min(P, rows, 200)
SMALL_PANEL, SUBJECTS_PER_COLUMN = 40, 3  # subjects: within these, those rounds include all curves
STILL_FALLING, MOST_ROUNDS = 0.95, 30  # of the residual's size two rounds before
CLEAR = 0.9  # a probability, in every chain
CROWDED_RANK = 30  # more correlated covariates than this, of a lower effective rank, start dense
STRONG_EVIDENCE = 5.0  # the log Bayes factor for such a start, which is hard to leave
DENSE_ROUNDS = 6

# The sampling
CHAINS, MORE_CHAINS, FEW_SUBJECTS = 4, 16, 100  # more for few subjects and crowded covariates
FIRST_STAGE = (4, 9)  # rounds, and sweeps in each
SWEEPS_IN_TURN = 3  # of one group, before the next has its turn
SHORTLIST = 20  # covariates without a curve that a round visits, beside two for each with one
ALL_LISTED = 120  # with no more time-invariant covariates than this, a round visits all
PARTNER_CORRELATION = 0.6  # above which two covariates may trade places in one step
PRECISION, DISAGREEMENT = 0.025, 0.06  # Monte Carlo errors of a probability: aim, and warning
WORK = 1e8  # multiplications per chain, after which the default amount of sampling ends
