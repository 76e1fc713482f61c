# The result of fit_vcm, for a package that gives coefficients and their covariance.

expanded <- new.env()
sys.source("lib/expanded.R", expanded)
conditions <- expanded$conditions

most_draws <- 10000
with_groups <- 2000 # since each draw then holds the effect of every group

# `posterior` has a `basis` on the grid, the `mean` of its coefficients for the intercept and each
# standardised covariate in turn, and a `root` of their covariance. Without `errors`, which are the
# noise and the random curves as `draws` has them, nothing is drawn. For a panel with groups,
# its function `groups` gives their draws from the standard normals that `root` is applied to.
report <- function(posterior, covariates, data, details, errors) {
  in_user_units <- function(coefficients) {
    columns <- matrix(coefficients, ncol = 1 + length(covariates$kept))
    expanded$in_user_units(columns, covariates, length(data$terms))
  }
  estimate <- in_user_units(posterior$mean)
  result <- list(curves = posterior$basis %*% estimate, details = details, given_subject = TRUE)
  if (!is.null(errors)) {
    n_draws <- if (length(data$groups) > 0) with_groups else most_draws
    noise <- normal_pairs(ncol(posterior$root), n_draws)
    draws <- apply(posterior$mean + posterior$root %*% noise, 2, in_user_units)
    draws <- list(basis = posterior$basis, coefficients = array(draws, c(dim(estimate), n_draws)))
    if (length(data$groups) > 0) draws$groups <- posterior$groups(noise)
    result$draws <- c(draws, errors)
  }
  result
}

# Draws come in mirrored pairs, so that a band is centred on the estimate exactly.
normal_pairs <- function(size, n_draws) {
  noise <- matrix(stats::rnorm(size * n_draws / 2), ncol = n_draws / 2)
  cbind(noise, -noise)
}

check_rank <- function(covariates, data, package) {
  decomposition <- qr(covariates$values)
  if (decomposition$rank < length(covariates$kept)) {
    redundant <- covariates$kept[decomposition$pivot[-seq_len(decomposition$rank)]]
    conditions$unsuitable(
      package, " cannot separate ", conditions$listing(data$terms[1 + redundant]),
      " from the other covariates. Leave them out."
    )
  }
}
