# The spike-and-slab lasso for varying coefficients in Bai, Boland and Chen's first form: AR(1),
# compound-symmetric or independent errors, and a constant in place of an intercept curve.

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
errors <- new.env()
sys.source("lib/nvcssl/errors.R", errors)
em <- new.env()
sys.source("lib/nvcssl/em.R", em)

default_options <- list(
  n_basis = 8, spikes = c(seq(5, 30, by = 5), seq(40, 100, by = 10)), slab = 1,
  block_norm = "fitted", errors = "ar1", correlations = 0:9 / 10, lag_unit = NULL,
  max_rounds = 100, tolerance = 1e-6, standardize = FALSE
)

check_vcm <- function(data, options) models$check_panel(data)

fit_vcm <- function(data, options = list()) {
  units$fit_in_units(data, utils::modifyList(default_options, options), fit_as_given)
}

fit_as_given <- function(data, options) {
  if (length(options$n_basis) > 1) {
    return(sizes$fit_best_size(data, options, fit_as_given))
  }
  check_options(options)
  # Centring moves a part of every curve into the intercept, which must then be a curve too.
  model <- models$spline_model(data, options$n_basis, intercept = options$standardize)
  lag_unit <- if (is.null(options$lag_unit)) errors$typical_gap(model) else options$lag_unit
  correlations <- if (options$errors == "independent") 0 else options$correlations
  structures <- lapply(correlations, function(rho) {
    if (rho == 0) {
      errors$independent(model)
    } else if (options$errors == "ar1") {
      errors$autoregressive(model, rho, lag_unit)
    } else {
      errors$compound_symmetric(model, rho)
    }
  })
  mode <- models$with_direct_blas(em$best_mode(model, structures, options))
  prior$warn_about_mode(model, mode)
  constant <- mean(model$y - models$fitted_values(model, mode$coefficients))
  details <- list(
    n_basis = model$size, correlation = correlations[mode$structure], noise_variance = mode$variance
  )
  list(
    curves = models$grid_curves(model, mode$coefficients, constant, length(data$terms)),
    details = c(details, lag_unit = if (options$errors == "ar1") lag_unit)
  )
}

check_options <- function(options) {
  models$check_prior(options)
  models$check_iteration(options)
  conditions$check_choice(options, "errors", c("ar1", "compound-symmetric", "independent"))
  if (!is.null(options$lag_unit)) conditions$check_positive(options, "lag_unit")
  rho <- options$correlations
  if (!is.numeric(rho) || !length(rho) || !isTRUE(all(rho >= 0 & rho < 1))) {
    conditions$bad_option("correlations must be one or more numbers of at least 0 and below 1.")
  }
}
