# A baseline for vcm-bridge. As it stands it screens the covariates and fits splines by least
# squares; make it your own. Run it beside another method:
#   vcm-bridge compare simulated --methods projection,THIS_FILE.R --out results

# Checked and loaded before the clock starts. A missing one makes the method "unavailable".
required_packages <- "splines"

# The options that users may set. Any other name is refused.
default_options <- list(n_basis = 6, sizes = c(0, 2, 5, 10, 20))

# `data` holds N visits of n subjects, sorted by subject and then by time:
#   y, time, u      the response, the time, and the time mapped to [0, 1], each of length N
#   subject, folds  each visit's subject, 1..n, and its fold for tuning, 1..K
#   x, z            time-invariant (n by p) and time-varying (N by q) covariates; p or q may be 0
#   grid, grid_u    the G times at which the curves are wanted, like time and like u
#   terms           the 1 + p + q names: the intercept, then those of x, then those of z
#
# Return list(curves = <G by (1 + p + q) matrix>), in the units of the data. A term left out is a
# column of zeros. Optional: details, a named list for the report. warning() reaches the report too.
fit_vcm <- function(data, options = default_options) {
  covariates <- cbind(data$x[data$subject, , drop = FALSE], data$z)
  knots <- c(0, 0, 0, seq(0, 1, length.out = options$n_basis - 2), 1, 1, 1)
  basis <- splines::splineDesign(knots, data$u)
  fit_rows <- function(rows, size) {
    screen_and_fit(data$y[rows], covariates[rows, , drop = FALSE], basis[rows, ], size)
  }

  held_out_error <- function(size) {
    sum(sapply(unique(data$folds), function(fold) {
      test <- data$folds == fold
      curves <- basis[test, , drop = FALSE] %*% fit_rows(!test, size)
      sum((data$y[test] - rowSums(curves * cbind(1, covariates[test, , drop = FALSE])))^2)
    }))
  }
  sizes <- unique(pmin(options$sizes, ncol(covariates)))
  size <- sizes[which.min(sapply(sizes, held_out_error))]

  list(
    curves = splines::splineDesign(knots, data$grid_u) %*% fit_rows(TRUE, size),
    details = list(size = size)
  )
}

# Least squares on the `size` covariates that go most with the response. Returns coefficients with
# a row per spline and a column per term.
screen_and_fit <- function(y, covariates, basis, size) {
  residual <- stats::lm.fit(basis, y)$residuals
  strength <- colSums(crossprod(basis * residual, scale(covariates))^2)
  kept <- utils::head(order(-strength, na.last = NA), size)
  blocks <- lapply(kept, function(j) basis * covariates[, j])
  estimate <- stats::lm.fit(do.call(cbind, c(list(basis), blocks)), y)$coefficients
  coefficients <- matrix(0, ncol(basis), 1 + ncol(covariates))
  coefficients[, c(1, 1 + kept)] <- ifelse(is.na(estimate), 0, estimate)
  coefficients
}
