# The Gibbs sampler of NVC-SSL with functional random effects. Given its prior variance v, a curve's
# coefficients are N(0, v I); v is Gamma((d + 1) / 2, rate^2 / 2) with the spike's or slab's rate.

models <- new.env()
sys.source("lib/nvcssl/model.R", models)
prior <- new.env()
sys.source("lib/nvcssl/prior.R", prior)
random <- new.env()
sys.source("lib/nvcssl/effects.R", random)
regressions <- new.env()
sys.source("lib/nvcssl/regression.R", regressions)

# Returns `coefficients` (d x curves x draws x chains), the random effects' `covariance` (d x d x
# draws x chains), the noise `variance` and `theta` (draws x chains), and each curve's posterior
# probability of `inclusion` in the slab.
sample_posterior <- function(model, effects, mode, options) {
  regress <- regressions$make_regression(model, effects)
  coefficients <- array(0, c(model$size, model$n_curves, options$n_draws, options$n_chains))
  covariance <- array(0, c(model$size, model$size, options$n_draws, options$n_chains))
  variance <- theta <- matrix(0, options$n_draws, options$n_chains)
  inclusion <- 0
  for (chain in seq_len(options$n_chains)) {
    state <- scatter(model, mode, options)
    for (sweep in seq(1 - options$n_warmup, options$n_draws * options$thin)) {
      state <- draw_curves(model, effects, regress, state)
      state <- draw_variances(model, effects, draw_mixture(model, state, options))
      if (sweep > 0 && sweep %% options$thin == 0) {
        draw <- sweep / options$thin
        coefficients[, , draw, chain] <- t(state$coefficients)
        covariance[, , draw, chain] <- state$covariance
        variance[draw, chain] <- state$variance
        theta[draw, chain] <- state$theta
        inclusion <- inclusion + state$slab_probability / length(variance)
      }
    }
  }
  list(
    coefficients = coefficients, covariance = covariance, variance = variance, theta = theta,
    inclusion = inclusion
  )
}

# A start scattered widely around the mode, so that R-hat can tell when chains have not met.
scatter <- function(model, mode, options) {
  coefficients <- mode$coefficients
  coefficients[1, ] <- coefficients[1, ] + mode$constant
  typical <- pmax(rowMeans(coefficients^2), (model$size + 1) / options$sampler_spike^2)
  list(
    prior_variances = typical * exp(stats::rnorm(model$n_curves)),
    variance = mode$variance * exp(stats::rnorm(1)),
    covariance = mode$covariance * exp(stats::rnorm(1)),
    theta = stats::rbeta(1, 1, model$n_covariates)
  )
}

standard_normal <- function(n_rows, n_columns) matrix(stats::rnorm(n_rows * n_columns), n_rows)

# Curves and random effects together, since either can mimic the other. A draw from the prior plus
# the posterior mean for what it leaves of the data is a draw from the posterior.
draw_curves <- function(model, effects, regress, state) {
  n <- model$n_subjects
  factors <- random$factorise(effects, state$covariance, state$variance)
  guess <- standard_normal(model$n_curves, model$size) * sqrt(state$prior_variances)
  simulated <- models$fitted_values(model, guess) +
    effects$expand(standard_normal(n, model$size) %*% chol.default(state$covariance)) +
    stats::rnorm(length(model$y), sd = sqrt(state$variance))
  state$coefficients <- guess + regress(model$y - simulated, state, factors)
  residuals <- model$y - models$fitted_values(model, state$coefficients)
  centre <- factors$forward(effects$reduce(residuals))
  state$eta <- factors$backward(centre + sqrt(state$variance) * standard_normal(n, model$size))
  state$noise <- residuals - effects$expand(state$eta)
  state
}

# Spike or slab with the prior variances integrated out, then those variances, then theta.
draw_mixture <- function(model, state, options) {
  spike <- options$sampler_spike
  probability <- prior$slab_probability(state$coefficients, state$theta, spike, options$slab)
  in_slab <- stats::runif(model$n_curves) < probability
  rates <- ifelse(in_slab, options$slab, spike)
  norms <- sqrt(rowSums(state$coefficients^2))
  state$prior_variances <- 1 / inverse_gaussian(rates / norms, rates^2)
  state$theta <- stats::rbeta(1, 1 + sum(in_slab), model$n_covariates + sum(!in_slab))
  state$slab_probability <- probability
  state
}

draw_variances <- function(model, effects, state) {
  spread <- chol2inv(chol.default(diag(model$size) + crossprod(state$eta)))
  precision <- stats::rWishart(1, effects$prior_df + model$n_subjects, spread)[, , 1]
  state$covariance <- chol2inv(chol.default(precision))
  state$variance <- (1 + sum(state$noise^2)) / stats::rchisq(1, 1 + length(state$noise))
  state
}

# Michael, Schucany and Haas's method, from the larger root, in which nothing cancels.
inverse_gaussian <- function(mean, shape) {
  half <- mean * stats::rnorm(length(mean))^2 / (2 * shape)
  ratio <- 1 + half + sqrt(half * (half + 2))
  ifelse(stats::runif(length(mean)) < ratio / (1 + ratio), mean / ratio, mean * ratio)
}
