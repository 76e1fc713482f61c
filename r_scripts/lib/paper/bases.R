# The two families of curves on the unit interval, and whether the data suit the periodic one.

most_smooth <- 41

# A row per time: 1, then sqrt(2) cos(pi k u) for even k and sqrt(2) sin(pi (k - 1) u) for odd k.
fourier_basis <- function(u, size) {
  wave <- function(k) sqrt(2) * if (k %% 2 == 0) cos(pi * k * u) else sin(pi * (k - 1) * u)
  values <- matrix(1, length(u), size)
  for (k in seq_len(size)[-1]) values[, k] <- wave(k)
  values
}

quintic_splines <- function(u, derivative = 0) {
  knots <- c(rep(0, 5), 0:60 / 60, rep(1, 5))
  splines::splineDesign(knots, pmin(pmax(u, 0), 1), ord = 6, derivs = derivative)
}

# Coefficients of the orthonormal splines whose third derivatives are least (Demmler and Reinsch).
smoothest <- local({
  jacobi <- matrix(0, 6, 6)
  jacobi[cbind(2:6, 1:5)] <- 1:5 / sqrt(4 * (1:5)^2 - 1)
  gauss <- eigen(jacobi, symmetric = TRUE)
  u <- c(outer((gauss$values + 1) / 2, 0:59, "+")) / 60
  roots <- abs(gauss$vectors[1, ]) / sqrt(60)
  values <- quintic_splines(u)
  whiten <- backsolve(chol(crossprod(values * roots)), diag(65))
  coefficients <- whiten %*% svd((quintic_splines(u, 3) * roots) %*% whiten)$v[, 65:1]
  # Quadratics all have roughness zero, so their order is set by hand: Legendre's.
  legendre <- cbind(1, sqrt(3) * (2 * u - 1), sqrt(5) * (6 * u^2 - 6 * u + 1))
  coefficients[, 1:3] <- qr.solve(values, legendre)
  sweep(coefficients, 2, sign(coefficients[65, ]), "*")
})

smooth_basis <- function(u, size) quintic_splines(u) %*% smoothest[, seq_len(size), drop = FALSE]

# The function(u, size) that the option `basis` names.
family_of <- function(basis) if (basis == "periodic") fourier_basis else smooth_basis

# Warn if the mean's ends are far apart, and five smooth functions fit it better than the waves.
warn_unless_periodic <- function(data, n_basis) {
  n_times <- length(unique(data$u))
  y <- data$y - mean(data$y)
  smooth <- qr.fitted(qr(smooth_basis(data$u, min(5, n_times))), y)
  if (abs(smooth[which.max(data$u)] - smooth[which.min(data$u)]) <= 0.5 * sqrt(mean(y^2))) {
    return(invisible())
  }
  waves <- qr.fitted(qr(fourier_basis(data$u, min(max(n_basis, 5), n_times - 1))), y)
  gains <- (y - waves)^2 - (y - smooth)^2
  if (max(data$subject) > 1) gains <- rowsum(gains, data$subject)
  if (mean(gains) > 3 * stats::sd(gains) / sqrt(length(gains))) {
    warning(
      "The mean response ends far from where it starts, and the paper's curves are periodic: they ",
      "will ripple, and be wrong near both ends. Use basis='non-periodic'.",
      call. = FALSE
    )
  }
}
