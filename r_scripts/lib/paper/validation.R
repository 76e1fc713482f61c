# R's side of `vcm-bridge validate`: each step of the estimators, on its own.

two_stage <- new.env()
sys.source("lib/paper/two_stage.R", two_stage)
debiasing <- new.env()
sys.source("lib/paper/debiasing.R", debiasing)
series <- two_stage$series
differences <- two_stage$differences
lasso <- two_stage$lasso

required_packages <- "glmnet"
thresh <- 1e-20 # glmnet's default, 1e-7, is far too loose to tell right from wrong

projection_steps <- function(data) {
  frequencies <- series$frequencies(data)
  list(
    basis = series$fourier_basis(data$u, 30),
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
  lapply(fit[c("estimates", "errors")], `/`, x$scales[columns])
}
