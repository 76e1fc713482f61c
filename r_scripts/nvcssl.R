# The spike-and-slab lasso for varying coefficients of Bai, Boland and Chen (2023), with functional
# random effects. The curves are the posterior mode; a Gibbs sampler adds credible bands.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)
models <- new.env()
sys.source("lib/nvcssl/model.R", models)
units <- new.env()
sys.source("lib/nvcssl/units.R", units)
sizes <- new.env()
sys.source("lib/nvcssl/basis_size.R", sizes)
prior <- new.env()
sys.source("lib/nvcssl/prior.R", prior)
random <- new.env()
sys.source("lib/nvcssl/effects.R", random)
ecm <- new.env()
sys.source("lib/nvcssl/ecm.R", ecm)
gibbs <- new.env()
sys.source("lib/nvcssl/gibbs.R", gibbs)

default_options <- list(
  n_basis = 8, spikes = seq(300, 10, by = -10), slab = 1, block_norm = "fitted",
  algorithm = "auto", search = "early", max_rounds = 100, tolerance = 1e-6, standardize = FALSE,
  estimate = "mode", bands = "auto", sampler_spike = 5,
  n_chains = 4, n_warmup = 250, n_draws = 500, thin = 1
)
predicts_from_draws <- function(options) identical(options$estimate, "mean")

# Operations per sweep above which "auto" leaves the sampler out: minutes for the default chains.
costliest_sweep <- 1e9

check_vcm <- function(data, options) models$check_panel(data)

fit_vcm <- function(data, options = list()) {
  units$fit_in_units(data, utils::modifyList(default_options, options), fit_as_given)
}

fit_as_given <- function(data, options) {
  if (length(options$n_basis) > 1) {
    return(sizes$fit_best_size(data, options, fit_as_given))
  }
  check_options(options)
  model <- models$spline_model(data, options$n_basis, intercept = TRUE)
  effects <- random$make_effects(model)
  mode <- models$with_direct_blas(ecm$best_mode(model, effects, options))
  result <- list(details = list(
    n_basis = model$size, spike = mode$spike, bic = mode$bic, rungs = mode$rungs,
    rounds = mode$rounds, noise_variance = mode$variance,
    algorithm = if (mode$repaired) "repaired" else "published"
  ))
  if (options$estimate == "mean" || should_sample(model, options$bands)) {
    posterior <- models$with_direct_blas(gibbs$sample_posterior(model, effects, mode, options))
    if (!isFALSE(options$bands)) {
      result$draws <- c(report_draws(posterior, model, effects, data), estimate = options$estimate)
    }
  }
  if (options$estimate == "mean") {
    fit <- list(coefficients = t(rowMeans(posterior$coefficients, dims = 2)), constant = 0)
  } else {
    fit <- mode
    prior$warn_about_mode(model, mode)
    warn_about_search(mode, options)
  }
  result$curves <- models$grid_curves(model, fit$coefficients, fit$constant, length(data$terms))
  result
}

check_options <- function(options) {
  models$check_prior(options)
  models$check_iteration(options)
  conditions$check_choice(options, "algorithm", c("auto", "published", "repaired"))
  conditions$check_choice(options, "search", c("early", "full"))
  conditions$check_choice(options, "estimate", c("mode", "mean"))
  if (!isTRUE(options$bands) && !isFALSE(options$bands) && !identical(options$bands, "auto")) {
    conditions$bad_option("bands must be true, false or 'auto', not ", deparse1(options$bands), ".")
  }
  conditions$check_positive(options, "sampler_spike")
  conditions$check_count(options, "n_chains")
  conditions$check_count(options, "n_warmup", least = 0)
  conditions$check_count(options, "n_draws", least = 10)
  conditions$check_count(options, "thin")
}

warn_about_search <- function(mode, options) {
  if (length(options$spikes) > 1 && mode$n_selected > 0 && mode$spike %in% range(options$spikes)) {
    warning(
      "BIC chose the spike at the end of the ladder, ", mode$spike, ". NVC-SSL's priors depend ",
      "on the data's units and size; extending `spikes` past that end may fit better."
    )
  }
  if (mode$repaired && options$algorithm == "auto") {
    warning(
      "The published ECM algorithm missed the level of this response, so these curves come from ",
      "the repaired one. Set algorithm = 'published' to see the former's."
    )
  }
}

should_sample <- function(model, bands) {
  if (is.logical(bands)) {
    return(bands)
  }
  affordable <- min(gibbs$regressions$route_costs(model)) <= costliest_sweep
  if (!affordable) {
    warning(
      "This fit has no credible bands: with ", model$n_covariates, " covariates and ",
      length(model$y), " visits the sampler would be slow. Set bands = true to run it anyway."
    )
  }
  affordable
}

# The draws by term; a constant covariate's are zero.
report_draws <- function(posterior, model, effects, data) {
  coefficients <- array(0, c(model$size, length(data$terms), dim(posterior$variance)))
  coefficients[, model$terms, , ] <- posterior$coefficients
  list(
    basis = model$grid_basis, coefficients = coefficients, noise = posterior$variance,
    effect_basis = models$basis_at(effects$splines, data$grid),
    effect_covariance = posterior$covariance, parameters = list(theta = posterior$theta),
    inclusion = replace(numeric(length(data$terms)), model$terms, posterior$inclusion)
  )
}
