"""Every setting of `joint`. The manual's page on the model says what each one does."""

import numpy as np

# Priors
EXPECTED_SIGNAL = 25.0  # the χ² of a typical curve's level, before the data are seen
WEAKEST_SIGNAL = 4.0  # the least expected χ² of a curve in the slab
UNPENALIZED_SIGNAL = 100.0  # and of an unpenalised curve, whose level is free
SCALES = 4.0 ** np.arange(-1, 5)  # a curve in the slab has its covariance times one of these,
SCALE_WEIGHTS = np.array([0.2, 0.6, 0.14, 0.04, 0.015, 0.005])  # with these probabilities
DECAY = 4.0  # the power of the frequency by which variances are expected to fall
CURVES_IN_PRIOR = 30.0  # how many curves a covariance's smooth centre counts for
SUBJECTS_IN_PRIOR = 30.0
NOISE_FUNCTIONS, NOISE_SPREAD = 5, 0.5  # of the log variance of the noise, and their prior s.d.
EVIDENCE = 2.0  # the log Bayes factor needed for a dense part, or for other than plain splines
FEWEST_DENSE = 2  # covariates of one kind; the slab alone can hold fewer
OUTLIER = 3.0  # standard deviations

# Confounding
VISITS_PER_DEGREE, HIGHEST_DEGREE = 3, 8  # of a subject's own trend in a time-varying covariate
LEAST_RAPID = 0.2  # share of a covariate's variation within subjects that those trends must leave

# Numerical limits
PILOT_SIZE, SMALLEST_SIZE = 15, 9  # basis functions
TRUNCATION = 0.02  # error allowed for the functions left out, as a share of the estimation error
MOST_COMPONENTS = 500  # principal components in a dense part
SHORTLIST = 20  # covariates without a curve that a round visits, beside two for each with one
ALL_LISTED = 120  # with no more covariates than this, a round visits all
PARTNER_CORRELATION = 0.6  # above which two covariates may trade places in one step
PRECISION, DISAGREEMENT = 0.025, 0.06  # Monte Carlo errors of a probability: aim, and warning
WORK = 1e8  # multiplications per chain, after which the default amount of sampling ends
NEGLIGIBLE_FIT = 4.0  # the χ² that may be lost by setting unlikely covariates' curves to zero
LIKENESS = (0.5, 0.2, 0.05)

EAGER = 4
DENSE_ROUNDS = 6
UNEVEN_VARIANCE = 3.0
SUBJECT_OUTLIER = 99

# Bands and tests
ROWS_PER_CONTROL, MOST_CONTROLS = 10, 300  # with that many rows to a covariate, all are controls
BAND_RAPID = 0.6  # as LEAST_RAPID, for a covariate whose own trends show no confounding
BAND_DECAYS = {3.0: 1.0, 6.0: 0.0}
BAND_ALLOWANCE = 1.0
BAND_EVIDENCE = 3.0
CLUSTERS_IN_PRIOR = 4.0  # how many clusters the model's variance counts for beside the sandwich
WARM_SWEEPS = 6
PER_ACTIVE = 2
START = 0.1
EXTRA = 0.5
KEEP = 0.0
CLEAR = 0.9
MOST_ROUNDS = 30
STILL_FALLING = 0.95
SWEEPS_IN_TURN = 3
KEPT_DRAWS = 32
FIRST_STAGE = (4, 9)
