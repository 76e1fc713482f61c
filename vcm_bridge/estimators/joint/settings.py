"""The constants of `joint`. The manual's table of them is made from this file."""

# Bases
FEWEST_FUNCTIONS = 16  # in a curve, if the times allow; subjects with more visits get more
VISITS_PER_FUNCTION = 25  # of the mean curve, where that gives it more than the others
DRIFT_FUNCTIONS = 4  # in the drift that is taken from a time-varying covariate: a cubic
NOISE_FUNCTIONS = 5  # in the log of the noise's variance

# The prior of a curve
SMOOTHNESS = 3.0  # ν, the power by which the variances fall beyond ℓ cycles
LENGTHS = (0.2, 1.0, 2.0, 4.0)  # the ℓ of the smooth shapes; the first is nearly a constant
SMOOTH_SHARE = 0.3  # of the shape with the third ℓ, in those that resemble the random curves
PERIODIC_SHARE = 0.01  # of that shape in the periodic one
SHAPE_COUNT = 0.25  # the Dirichlet count of each shape
SIZE_RATIO = 4.0  # of each size to the one before
DENSE_SIZES = (1.0, 4.0)  # of the small curves that do not count as included
CROWDING = 8.0  # κ, by which curves grow rare among many independent covariates
SLAB_SIZE = 16.0  # the least size of an included curve
UNPENALIZED_SIZE = 100.0  # the least size of an unpenalised curve
SIZE_DECAY = 0.7  # of each size's prior count to the one before
LARGEST_VARIANCE = 10.0  # at which the sizes end, and of a free level; the response has variance 1

# The prior of the noise
NOISE_DEGREES = 2.0  # of freedom, in the inverse-χ² prior of its level
NOISE_FLOOR = 1e-3  # of the typical noise, added to each square: a baseline may be fitted exactly
LEAST_NOISE = 1e-8  # that is added, for a response without any noise

# Confounding
VISITS_PER_DEGREE = 3  # of a subject's own trend in a time-varying covariate
HIGHEST_DEGREE = 8  # of such a trend
LEAST_RAPID = 0.2  # the share of a covariate's variation within subjects that trends must leave
REACH = 0.25  # of the averages' range, beyond which they predict no larger random effect

# Groups
GROUP_FACTORS = 3  # of which the groups' curves are made
BETWEEN_GROUPS = 0.5  # of a column's sum of squares, beyond which its curve trades with the groups

# The pilot run
STAGES = (4, 4, 6, 8, 8, 10, 15, 20, 25, 40)  # sweeps, after each of which the reference is renewed
SUBJECTS_PER_UNIT = 3  # a term with at least so many starts with all of its curves in
WAITING_STAGES = 5  # in which the curves of the other terms stay zero
FACTOR_STAGES = (4, 5)  # after which the factors are counted
DETECTABLE = 3.0  # a factor's signal-to-noise ratio in a subject, times √n; one more factor is kept
FEWEST_FACTORS = 3  # that are kept, if the visits allow so many

# The chains
CHAINS = 4  # by default
DRAWS = 250  # in each chain, by default
WARM_UP = 30  # sweeps of each chain, after the pilot run
ERRORS_EVERY = 2  # sweeps, after which the errors' covariance is redrawn
ERROR_WORK = 3e5  # multiplications, within which that is done from two to six times in a row
MOST_VISITS_DRAWN = 100_000  # with more visits the covariance is held, unless that is overruled
CLASS_STEPS = 40  # proposals of a class in a sweep of a term, from one to six for each unit
IDLE_RATE = 0.2  # of visits to a unit that the pilot's last stage left out, among many units
MANY_UNITS = 50  # beyond which the pilot run says which units are worth more visits
PARTNER_CORRELATION = 0.6  # above which two covariates are also redrawn together
PAIRS = 50  # of such pairs are visited in a sweep, but at least three in ten
