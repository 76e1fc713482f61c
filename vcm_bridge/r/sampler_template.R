# A Gibbs sampler for vcm-bridge, with its prior. Make both your own, and check that they agree:
#   vcm-bridge calibrate THIS_FILE.R --out calibration
#
# Each curve is a cubic spline with coefficients b, and each subject has a random intercept.
#   y = the sum of the covariates times their curves + intercept[subject] + error
#   b ~ N(0, tau2) for a covariate, and N(0, mean_scale^2) for the mean curve
#   intercept ~ N(0, between), and error ~ N(0, noise)
#   tau2, between and noise are inverse gamma, of shape 3 and means scale^2, 1 and 1
# The prior does not look at the data, so it suits columns of about unit size.

required_packages <- "splines"

# The options that users may set, or sweep. Any other name is refused.
default_options <- list(
  scale = 0.5, mean_scale = 5, n_basis = 4, n_chains = 2, n_warmup = 50, n_draws = 250
)

spline_basis <- function(u, size) {
  splines::splineDesign(c(0, 0, 0, seq(0, 1, length.out = size - 2), 1, 1, 1), u)
}

# A variance whose prior has that mean, given normal values of that variance. Without values, this
# is a draw from the prior.
draw_variance <- function(mean, values = numeric()) {
  1 / stats::rgamma(1, 3 + length(values) / 2, 2 * mean + sum(values^2) / 2)
}

# A panel from the prior, with its truth. R's generator has been seeded, and `options` are those of
# the sampler. Further arguments are a study's design. Times lie between 0 and 1.
simulate_prior <- function(seed, options, n_subjects = 15, n_visits = 4, n_covariates = 2) {
  tau2 <- draw_variance(options$scale^2)
  between <- draw_variance(1)
  noise <- draw_variance(1)
  terms <- c("(Intercept)", paste0("x", seq_len(n_covariates)))
  spreads <- rep(c(options$mean_scale, rep(sqrt(tau2), n_covariates)), each = options$n_basis)
  b <- matrix(stats::rnorm(spreads, 0, spreads), options$n_basis, dimnames = list(NULL, terms))
  curves <- function(times) spline_basis(times, options$n_basis) %*% b

  subject <- rep(seq_len(n_subjects), each = n_visits)
  time <- stats::runif(length(subject))
  x <- matrix(stats::rnorm(n_subjects * n_covariates), n_subjects, dimnames = list(NULL, terms[-1]))
  x <- x[subject, , drop = FALSE]
  intercepts <- stats::rnorm(n_subjects, 0, sqrt(between))
  y <- stats::rnorm(time, rowSums(cbind(1, x) * curves(time)) + intercepts[subject], sqrt(noise))
  list(
    data = data.frame(subject, time, y, x),
    curves = curves,
    parameters = list(tau2 = tau2, noise_variance = noise, effect_variance = between)
  )
}

# Refuse, before any work, what the sampler cannot do in reasonable time.
check_vcm <- function(data, options) {
  if (length(data$terms) * options$n_basis > 1500) {
    stop(errorCondition("This sampler takes up to 1,500 coefficients.", class = "vcm_unsuitable"))
  }
}

# `data` holds N visits of n subjects, sorted by subject and then by time:
#   y, u, subject   the response, the time mapped to [0, 1], and the subject, 1..n, each of length N
#   x, z            time-invariant (n by p) and time-varying (N by q) covariates; p or q may be 0
#   grid_u          the G times at which the curves are wanted
#   terms           the 1 + p + q names: the intercept, then those of x, then those of z
fit_vcm <- function(data, options) {
  covariates <- cbind(1, data$x[data$subject, , drop = FALSE], data$z)
  basis <- spline_basis(data$u, options$n_basis)
  design <- do.call(cbind, lapply(seq_along(data$terms), function(j) covariates[, j] * basis))
  kept <- replicate(options$n_chains, run_chain(data$y, design, data$subject, options))

  # Every array of draws has the draws and then the chains as its last axes.
  shape <- c(options$n_draws, options$n_chains)
  coefficients <- array(kept[-(1:3), , ], c(options$n_basis, length(data$terms), shape))
  on_grid <- spline_basis(data$grid_u, options$n_basis)
  list(
    curves = on_grid %*% rowMeans(coefficients, dims = 2),
    draws = list(
      basis = on_grid,
      coefficients = coefficients,
      noise = array(kept[1, , ], shape),
      effect_basis = matrix(1, nrow(on_grid)),
      effect_covariance = array(kept[2, , ], c(1, 1, shape)),
      parameters = list(tau2 = array(kept[3, , ], shape))
    )
  )
}

# A column per draw: noise, between, tau2, and the coefficients.
run_chain <- function(y, design, subject, options) {
  of_mean <- seq_len(ncol(design)) <= options$n_basis
  counts <- tabulate(subject)
  sums <- rowsum(cbind(y, design), subject)
  products <- crossprod(cbind(y, design))
  noise <- draw_variance(1)
  between <- draw_variance(1)
  tau2 <- draw_variance(options$scale^2)
  draws <- matrix(0, 3 + ncol(design), options$n_draws)
  for (draw in seq(1 - options$n_warmup, options$n_draws)) {
    # The coefficients with the random intercepts integrated out, then those, then the variances.
    share <- between / (noise + counts * between)
    weighted <- (products - crossprod(sums * sqrt(share))) / noise
    root <- chol(weighted[-1, -1] + diag(1 / ifelse(of_mean, options$mean_scale^2, tau2)))
    b <- backsolve(root, backsolve(root, weighted[-1, 1], transpose = TRUE) + stats::rnorm(of_mean))
    intercepts <- stats::rnorm(counts, share * sums %*% c(1, -b), sqrt(share * noise))
    noise <- draw_variance(1, y - design %*% b - intercepts[subject])
    between <- draw_variance(1, intercepts)
    tau2 <- draw_variance(options$scale^2, b[!of_mean])
    if (draw > 0) draws[, draw] <- c(noise, between, tau2, b)
  }
  draws
}
