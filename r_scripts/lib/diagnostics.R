# Split R-hat and effective sample size, as in Gelman and others, Bayesian Data Analysis, 3rd ed.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)

largest_r_hat <- 1.05
least_ess <- 100

# `draws` is (quantities x draws x chains). Returns the vectors r_hat and ess.
diagnose <- function(draws) {
  n_quantities <- dim(draws)[1]
  half <- dim(draws)[2] %/% 2
  n_halves <- 2 * dim(draws)[3]
  series <- matrix(aperm(draws[, seq_len(2 * half), , drop = FALSE], c(2, 3, 1)), half)
  means <- matrix(colMeans(series), n_halves)
  covariances <- array(autocovariances(series), c(half, n_halves, n_quantities))
  covariances <- matrix(colMeans(aperm(covariances, c(2, 1, 3))), half)
  within <- covariances[1, ] * half / (half - 1)
  total <- covariances[1, ] + apply(means, 2, stats::var)
  correlations <- t(1 - (within - t(covariances)) / total)
  correlations[1, ] <- 1
  n_draws <- half * n_halves
  times <- pmax(apply(correlations, 2, autocorrelation_time), 1 / log10(n_draws))
  list(r_hat = sqrt(total / within), ess = n_draws / times)
}

# Each column's autocovariance at every lag.
autocovariances <- function(series) {
  n <- nrow(series)
  padded <- matrix(0, stats::nextn(2 * n), ncol(series))
  padded[seq_len(n), ] <- series - rep(colMeans(series), each = n)
  power <- Mod(stats::mvfft(padded))^2
  Re(stats::mvfft(power, inverse = TRUE))[seq_len(n), , drop = FALSE] / (nrow(padded) * n)
}

# Geyer's initial monotone sequence: sums of neighbouring lags, for as long as they are positive.
autocorrelation_time <- function(correlations) {
  even <- 2 * seq_len(length(correlations) %/% 2)
  2 * sum(pmax(cummin(correlations[even - 1] + correlations[even]), 0)) - 1
}

# The worst r_hat and ess among each curve's coefficients, and then those of the noise variance.
diagnose_posterior <- function(posterior) {
  shape <- dim(posterior$coefficients)
  worst <- function(draws) {
    found <- diagnose(array(draws, c(length(draws) / prod(shape[3:4]), shape[3:4])))
    c(r_hat = max(found$r_hat), ess = min(found$ess))
  }
  by_curve <- vapply(seq_len(shape[2]), \(k) worst(posterior$coefficients[, k, , ]), numeric(2))
  as.data.frame(t(cbind(by_curve, worst(posterior$variance))))
}

# A quantity that never moved has NaN for both, and has not mixed either.
is_poor <- function(found) !(found$r_hat <= largest_r_hat & found$ess >= least_ess) %in% TRUE

# Warn of the curves, named by `terms`, that mixed poorly. Returns the `details` and `statistics` of
# a result, in which the curves have the given `positions`.
report_mixing <- function(posterior, terms, positions) {
  found <- diagnose_posterior(posterior)
  poor <- is_poor(found)
  if (any(poor)) {
    warning(
      "The sampler mixed poorly for ",
      conditions$listing(c(terms[positions], "the noise variance")[poor]),
      sprintf(" (split R-hat up to %.2f, ", max(found$r_hat)),
      sprintf("effective sample size down to %.0f). ", min(found$ess)),
      "Raise n_warmup and n_draws before trusting their bands and inclusion measures."
    )
  }
  list(
    details = list(largest_r_hat = max(found$r_hat), least_ess = min(found$ess)),
    statistics = lapply(found, by_term, positions, length(terms), NaN)
  )
}

# A value per term, from those of the curves at `positions`.
by_term <- function(values, positions, n_terms, otherwise) {
  replace(rep(otherwise, n_terms), positions, values[seq_along(positions)])
}
