# From a Bayesian package's draws to the result of fit_vcm.

units <- new.env()
sys.source("lib/standard_units.R", units)
conditions <- units$conditions

most_nodes <- 101

check_chain <- function(options) {
  conditions$check_count(options, "n_chains")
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

# Call a package that runs one chain once for each chain. `keep` takes from each fit a list of
# arrays with the draws last, which come back with a further axis for the chains.
run_chains <- function(n_chains, sample, keep) {
  runs <- lapply(seq_len(n_chains), function(chain) {
    run <- timed(sample())
    list(kept = keep(run$fit), seconds = run$seconds)
  })
  stack <- function(name) {
    parts <- lapply(runs, function(run) as.array(run$kept[[name]]))
    array(unlist(parts), c(dim(parts[[1]]), n_chains))
  }
  kept <- sapply(names(runs[[1]]$kept), stack, simplify = FALSE)
  c(kept, seconds = sum(vapply(runs, `[[`, 0, "seconds")))
}

# `means` (nodes x curves) are in standard units, and `basis` carries nodes to the grid.
report_means <- function(means, basis, standard, details) {
  list(curves = basis %*% units$in_user_units(means, standard), details = details)
}

# Add draws to a result. `draws` is as fit_vcm returns them, but in standard units and with curves
# for terms; so are the `measures`, which have a value per curve.
add_draws <- function(result, draws, measures, standard) {
  shape <- dim(draws$coefficients)
  n_terms <- length(standard$terms)
  stacked <- matrix(aperm(draws$coefficients, c(1, 3, 4, 2)), ncol = shape[2])
  stacked <- array(units$in_user_units(stacked, standard), c(shape[-2], n_terms))
  draws$coefficients <- aperm(stacked, c(1, 4, 2, 3))
  draws$noise <- draws$noise * standard$spread^2
  draws$effect_root <- draws$effect_root * standard$spread
  for (k in seq_along(draws$groups)) {
    scaled <- c("effects", "root")
    draws$groups[[k]][scaled] <- lapply(draws$groups[[k]][scaled], `*`, standard$spread)
  }
  draws$seconds <- result$details$package_seconds
  # The package's intercept is that at the covariates' means, so its measures are not the user's.
  by_term <- function(values) replace(rep(NaN, n_terms), standard$positions[-1], values[-1])
  for (name in intersect(names(draws), c("inclusion", "selected"))) {
    draws[[name]] <- by_term(draws[[name]])
  }
  c(result, list(statistics = lapply(measures, by_term), draws = draws))
}

# (L x L x draws x chains) roots of covariances of that shape, which may be singular.
roots_of <- function(covariances) {
  root <- function(covariance) {
    parts <- eigen(covariance, symmetric = TRUE)
    parts$vectors %*% diag(sqrt(pmax(parts$values, 0)), nrow(covariance))
  }
  array(apply(covariances, 3:4, root), dim(covariances))
}
