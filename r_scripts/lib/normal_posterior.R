# The result of fit_vcm, for a package that gives coefficients and their covariance.

expanded <- new.env()
sys.source("lib/expanded.R", expanded)
conditions <- expanded$conditions

n_draws <- 10000

# `posterior` has a `basis` on the grid, the `mean` of its coefficients for the intercept and each
# standardised covariate in turn, and a `root` of their covariance. Without `errors`, which are the
# noise and the random curves as `draws` has them, nothing is drawn.
report <- function(posterior, covariates, data, details, errors) {
  in_user_units <- function(coefficients) {
    columns <- matrix(coefficients, ncol = 1 + length(covariates$kept))
    expanded$in_user_units(columns, covariates, length(data$terms))
  }
  estimate <- in_user_units(posterior$mean)
  result <- list(curves = posterior$basis %*% estimate, details = details, given_subject = TRUE)
  if (!is.null(errors)) {
    draws <- array(apply(draw_in_pairs(posterior), 2, in_user_units), c(dim(estimate), n_draws))
    result$draws <- c(list(basis = posterior$basis, coefficients = draws), errors)
  }
  result
}

# Draws come in mirrored pairs, so that a band is centred on the estimate exactly.
draw_in_pairs <- function(posterior) {
  noise <- matrix(stats::rnorm(ncol(posterior$root) * n_draws / 2), ncol = n_draws / 2)
  posterior$mean + posterior$root %*% cbind(noise, -noise)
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
