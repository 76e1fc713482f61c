# Sandwich errors of debiased estimates theta'r, corrected for each cluster's leverage as in HC3.

most_leverage <- 0.9
least_freedom <- 0.5 # below this an estimate rests on one cluster, which cannot show its own error

# An orthonormal basis of the columns' span.
span_of <- function(columns) {
  parts <- svd(columns, nv = 0)
  parts$u[, parts$d > 1e-7 * parts$d[1], drop = FALSE]
}

# Standard errors and their degrees of freedom. `directions` and `residuals` have a column per
# estimate, and span(k) is an orthonormal basis of what the fit behind the k-th used.
sandwich <- function(directions, residuals, span, cluster) {
  masses <- rowsum(directions^2, cluster)
  absorbed <- vapply(
    seq_len(ncol(directions)), function(k) rowSums(rowsum(span(k) * directions[, k], cluster)^2),
    numeric(nrow(masses))
  )
  leverage <- ifelse(masses > 0, pmin(absorbed / masses, most_leverage), 0)
  shares <- rowsum(directions * residuals, cluster) / (1 - leverage)
  effective <- sum(masses)^2 / sum(rowSums(masses)^2)
  list(
    errors = unname(sqrt(colSums(shares^2))), shares = unname(shares),
    freedom = effective * (1 - max(colSums(absorbed) / colSums(masses)))
  )
}

# Replace the pooled `errors` and `degrees_of_freedom` of a debiased fit of several responses on x.
# A column that rests on one cluster keeps them.
with_sandwich <- function(fit, x, cluster) {
  spans <- lapply(seq_len(ncol(fit$initial)), function(k) {
    span_of(cbind(1, x[, fit$initial[, k] != 0, drop = FALSE]))
  })
  fit$degrees_of_freedom <- rep(fit$degrees_of_freedom, ncol(fit$directions))
  for (j in which(is.finite(colSums(fit$directions)))) {
    theta <- fit$directions[, j]
    with_theta <- function(k) {
      own <- theta - spans[[k]] %*% crossprod(spans[[k]], theta)
      cbind(spans[[k]], if (sum(own^2) > 1e-12 * sum(theta^2)) own / sqrt(sum(own^2)))
    }
    # The lasso leaves the estimate's own shrinkage in the residuals, and that is no noise.
    left <- fit$residuals - theta %*% crossprod(theta, fit$residuals) / sum(theta^2)
    found <- sandwich(matrix(theta, length(theta), ncol(left)), left, with_theta, cluster)
    if (found$freedom >= least_freedom) {
      fit$errors[j, ] <- found$errors
      fit$degrees_of_freedom[j] <- max(found$freedom, 1)
    }
  }
  fit
}
