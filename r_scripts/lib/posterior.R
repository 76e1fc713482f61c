# From a Bayesian package's draws to the result of fit_vcm.

units <- new.env()
sys.source("lib/standard_units.R", units)
diagnostics <- new.env()
sys.source("lib/diagnostics.R", diagnostics)
conditions <- units$conditions

most_nodes <- 101
checked_times <- 7

check_chain <- function(options) {
  conditions$check_count(options, "n_warmup")
  conditions$check_count(options, "n_draws", least = 10)
  conditions$check_count(options, "thin")
  conditions$check_choice(options, "bands", c(TRUE, FALSE))
}

# The times at which draws are kept: those of the visits, or an even grid if these are many.
choose_nodes <- function(u) {
  nodes <- sort(unique(u))
  if (length(nodes) > most_nodes) seq(min(u), max(u), length.out = most_nodes) else nodes
}

# The `fit` that a call of the package returns, and its CPU `seconds` without our own work.
timed <- function(fit) {
  clock <- system.time(force(fit), gcFirst = FALSE)
  list(fit = fit, seconds = sum(clock[-3], na.rm = TRUE))
}

# `means` (nodes x curves) are in standard units, and `basis` carries nodes to the grid.
report_means <- function(means, basis, standard, details) {
  list(curves = basis %*% units$in_user_units(means, standard), details = details)
}

# Add draws, inclusion measures and diagnostics to a result. `draws` is (nodes x curves x draws) in
# standard units, chain after chain; `variance` (draws x chains) is the noise's; `measures` have a
# value per curve.
add_draws <- function(result, draws, variance, measures, basis, standard) {
  shape <- dim(draws)
  n_terms <- length(standard$terms)
  stacked <- units$in_user_units(matrix(aperm(draws, c(1, 3, 2)), ncol = shape[2]), standard)
  coefficients <- aperm(array(stacked, c(shape[-2], n_terms)), c(1, 3, 2))
  rows <- unique(round(seq(1, shape[1], length.out = checked_times)))
  chains <- coefficients[rows, standard$positions, ]
  dim(chains) <- c(length(rows), shape[2], dim(variance))
  posterior <- list(coefficients = chains, variance = variance)
  mixing <- diagnostics$report_mixing(posterior, standard$terms, standard$positions)
  # The package's intercept is that at the covariates' means, so its measures are not the user's.
  by_term <- function(values) diagnostics$by_term(values[-1], standard$positions[-1], n_terms, NaN)
  result$details <- c(result$details, mixing$details)
  result$statistics <- c(lapply(measures, by_term), mixing$statistics)
  result$draws <- list(basis = basis, coefficients = coefficients)
  result
}
