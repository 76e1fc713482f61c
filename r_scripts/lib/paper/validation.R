# R's side of `vcm-bridge validate`: each step of the estimators, on its own.

two_stage <- new.env()
sys.source("lib/paper/two_stage.R", two_stage)
debiasing <- new.env()
sys.source("lib/paper/debiasing.R", debiasing)
errors <- new.env()
sys.source("lib/paper/standard_errors.R", errors)
series <- two_stage$series
differences <- two_stage$differences
lasso <- two_stage$lasso

required_packages <- "glmnet"
thresh <- 1e-20 # glmnet's default, 1e-7, is far too loose to tell right from wrong

projection_steps <- function(data) {
  frequencies <- series$frequencies(data)
  list(
    basis = series$bases$fourier_basis(data$u, 30),
    smooth = series$bases$smooth_basis(data$u, 30),
    orthonormal = frequencies$values,
    omega = series$project(frequencies, data$y),
    x = series$standardise(data$x)$values
  )
}

# The differenced response and design, and the lasso path on them after the mean curve.
differencing_steps <- function(data, kind, size, penalties) {
  pairs <- differences$neighbours(data, kind)
  z <- series$standardise(data$z)$values
  design <- differences$differenced_design(pairs, z, data$u, seq_len(size))
  y <- differences$difference(pairs, data$y)
  mean_curve <- differences$differenced_mean(pairs, data$u, size)
  free <- lasso$partial_out(cbind(y, design), mean_curve)
  path <- lasso$glmnet_path(free[, -1, drop = FALSE], free[, 1], penalties, thresh)
  list(
    later = pairs$later, response = drop(y), design = design,
    residuals = free[, 1] - free[, -1, drop = FALSE] %*% path
  )
}

# cv.glmnet itself, with its own intercept. The column of zeros lets it take a single covariate.
cross_validate <- function(x, y, folds, penalties) {
  tuned <- lasso$accuracy$call_at_accuracy(
    glmnet::cv.glmnet, cbind(x, 0), y,
    lambda = penalties, foldid = folds, standardize = FALSE, grouped = FALSE, thresh = thresh
  )
  path <- as.matrix(tuned$glmnet.fit$beta)[seq_len(ncol(x)), , drop = FALSE]
  list(path = path, errors = tuned$cvm)
}

# The noise level that the scaled lasso finds for each response; 0 where it interpolates.
scaled_sigmas <- function(x, responses) {
  apply(responses, 2, function(y) {
    fit <- debiasing$scaled_lasso(x, y, debiasing$quantile_level(x), thresh)
    if (is.null(fit)) 0 else sqrt(mean((y - x %*% fit)^2))
  })
}

# From the raw data to debiased coefficients in the user's units, a row per standardised column.
debiased_steps <- function(data, columns) {
  x <- series$standardise(data$x)
  omega <- series$project(series$frequencies(data), data$y)
  fit <- debiasing$desparsify(x$values, sweep(omega, 2, colMeans(omega)), columns, thresh)
  robust <- errors$with_sandwich(fit, x$values, data$cluster[!duplicated(data$subject)])
  found <- list(estimates = fit$estimates, errors = fit$errors, sandwich = robust$errors)
  c(lapply(found, `/`, x$scales[columns]), list(freedom = robust$degrees_of_freedom))
}

# From the raw data to the debiased coefficients of column j of z, with their sandwich errors and
# 95% band, for the lasso at a given penalty and basis size.
varying_steps <- function(data, j, size, penalty, times) {
  pairs <- differences$neighbours(data)
  z <- series$standardise(data$z)
  mean_curve <- differences$differenced_mean(pairs, data$u, size)
  design <- differences$differenced_design(pairs, z$values, data$u, seq_len(size))
  x <- lasso$partial_out(design, mean_curve)
  y <- lasso$partial_out(differences$difference(pairs, data$y), mean_curve)
  fitted <- lasso$solve_lasso(x, y, penalty, thresh)
  rank <- nrow(x) - qr(mean_curve)$rank
  residual <- drop(y - x %*% fitted) * rank / (rank - sum(fitted != 0))
  own <- j + ncol(z$values) * (seq_len(size) - 1)
  scores <- vapply(own, function(k) debiasing$nodewise_score(x, k, thresh, own), numeric(nrow(x)))
  directions <- scores %*% t(solve(crossprod(scores, x[, own, drop = FALSE])))
  span <- errors$span_of(directions)
  left <- drop(residual - span %*% crossprod(span, residual))
  cluster <- if (max(data$subject) > 1) data$cluster[pairs$later] else pairs$later
  found <- errors$sandwich(directions, left, function(k) span, cluster)
  estimates <- (fitted[own] + drop(residual %*% directions)) / z$scales[j]
  freedom <- min(found$freedom, rank - sum(fitted != 0))
  c(
    list(estimates = estimates, errors = found$errors / z$scales[j], freedom = freedom),
    interpolated_band(estimates, found$shares / z$scales[j], freedom, times)
  )
}

# Bonferroni intervals at 2K times, carried to `times` by the trigonometric interpolant, written
# here as its sum of cosines.
interpolated_band <- function(estimates, shares, freedom, times) {
  size <- length(estimates)
  knots <- seq_len(2 * size) / (2 * size)
  spreads <- sqrt(colSums(tcrossprod(shares, series$bases$fourier_basis(knots, size))^2))
  wave <- function(k) (1 + (k > 0 && k < size)) * cos(2 * pi * k * outer(times, knots, "-"))
  kernel <- Reduce(`+`, lapply(0:size, wave)) / (2 * size)
  widths <- stats::qt(1 - 0.05 / (4 * size), freedom) * spreads
  half <- drop(abs(kernel) %*% widths) + sqrt(sum(estimates^2)) * log(size + 1) / size^2
  centre <- drop(series$bases$fourier_basis(times, size) %*% estimates)
  list(lower = centre - half, upper = centre + half)
}
