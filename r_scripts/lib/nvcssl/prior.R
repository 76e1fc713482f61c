# The spike-and-slab lasso prior of Bai, Boland and Chen. A curve's d coefficients have a density
# proportional to rate^d exp(-rate |g|), with the slab's rate at probability theta and otherwise
# the spike's. theta is Beta(1, covariates) and the noise variance inverse-gamma(1/2, 1/2).

# Log densities of the two components, each times its weight, at (curves x d) coefficients.
components <- function(coefficients, theta, spike, slab) {
  size <- ncol(coefficients)
  norms <- sqrt(.rowSums(coefficients^2, nrow(coefficients), size))
  list(
    slab = log(theta) + size * log(slab) - slab * norms,
    spike = log1p(-theta) + size * log(spike) - spike * norms
  )
}

# Each curve's probability of coming from the slab.
slab_probability <- function(coefficients, theta, spike, slab) {
  logs <- components(coefficients, theta, spike, slab)
  stats::plogis(logs$slab - logs$spike)
}

# The E-step: each curve's expected rate, and the theta that maximises the expected posterior.
expect <- function(model, state, spike, slab) {
  probability <- slab_probability(state$coefficients, state$theta, spike, slab)
  theta <- sum(probability) / (model$n_covariates + model$n_curves - 1)
  # While nothing is selected theta falls by spike^d a round, and from 0 it could never recover.
  list(
    rates = slab * probability + spike * (1 - probability),
    theta = min(max(theta, .Machine$double.xmin), 1 - .Machine$double.eps)
  )
}

# The state from which the EM algorithms start.
initial_state <- function(model) {
  zero <- matrix(0, model$n_curves, model$size)
  spread <- stats::var(model$y)
  variance <- if (spread < 1) 1 else spread * stats::qchisq(0.1, 3) / 5
  list(coefficients = zero, b = zero, theta = 0.5, variance = variance, solved = TRUE)
}

# The noise variance of highest posterior density.
variance_mode <- function(sum_of_squares, n_visits) (1 + sum_of_squares) / (n_visits + 3)

# The log prior density of coefficients, theta and noise variance, up to a constant.
log_prior <- function(model, state, spike, slab) {
  logs <- components(state$coefficients, state$theta, spike, slab)
  mixture <- pmax(logs$slab, logs$spike) + log1p(exp(-abs(logs$slab - logs$spike)))
  sum(mixture) + (model$n_covariates - 1) * log1p(-state$theta) -
    1.5 * log(state$variance) - 0.5 / state$variance
}

# Warn of a mode that rests on an unsolved M-step, or on units that do not suit the priors.
warn_about_mode <- function(model, state) {
  if (!state$solved) {
    warning(
      "NVC-SSL's group lasso step did not converge, so its curves are approximate. Nearly ",
      "collinear covariates or extreme units cause this; rescale them."
    )
  }
  spread <- stats::sd(model$y)
  if (spread < 0.3 || spread > 10) {
    warning(
      "NVC-SSL's priors suit a response with a standard deviation near 1, and this one's is ",
      signif(spread, 3), "; rescaling it may change the result. Set standardize = true."
    )
  }
}
