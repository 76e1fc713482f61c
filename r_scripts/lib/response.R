# The response with its family, trials, exposure and weights, as R's model functions take them.

# Data that were put together by hand may name no family.
family_of <- function(data) if (is.null(data$family)) "gaussian" else data$family

# Only the weights' ratios matter. At mean 1, the noise's variance is that of an average visit.
relative_weights <- function(data) {
  if (is.null(data$weights)) rep(1, length(data$y)) else data$weights / mean(data$weights)
}

# As for stats::glm: `y` is a binomial's share of successes, and `weights` include the trials.
# The negative binomial's `family` is NULL, since each package has a way of its own.
for_glm <- function(data) {
  name <- family_of(data)
  trials <- if (name == "binomial") data$trials else 1
  list(
    y = data$y / trials,
    weights = relative_weights(data) * trials,
    offset = if (name == "gaussian") numeric(length(data$y)) else log(data$exposure),
    family = if (name != "negative-binomial") getExportedValue("stats", name)()
  )
}

# The link of the overall probability or rate, less the offset. 0 for a Gaussian response.
overall_level <- function(data) {
  name <- family_of(data)
  if (name == "gaussian") {
    return(0)
  }
  total <- function(values) sum(relative_weights(data) * values)
  if (name == "binomial") {
    return(stats::qlogis(total(data$y) / total(data$trials)) - mean(log(data$exposure)))
  }
  log(total(data$y) / total(data$exposure))
}

# The family with variance mu + dispersion * mu^2, at the dispersion that is likeliest for `means`.
negative_binomial <- function(y, means, weights) {
  likelihood <- function(log_size) {
    sum(weights * stats::dnbinom(y, size = exp(log_size), mu = means, log = TRUE))
  }
  size <- exp(stats::optimize(likelihood, c(-8, 12), maximum = TRUE)$maximum)
  family <- stats::quasipoisson()
  family$family <- "negative-binomial"
  family$dispersion <- 1 / size
  family$variance <- function(mu) mu + mu^2 / size
  family$dev.resids <- function(y, mu, wt) {
    2 * wt * (y * log(pmax(y, 1) / mu) - (y + size) * log((y + size) / (mu + size)))
  }
  family
}
