# The NVCSSL package itself, at its own defaults: release 1.0 (correlated errors) or 2.0 and later
# (functional random effects). Its intervals join quantiles of single spline coefficients, which
# are not quantiles of a curve, so only its curves are reported.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)
models <- new.env()
sys.source("lib/nvcssl/model.R", models)
units <- new.env()
sys.source("lib/nvcssl/units.R", units)

required_packages <- "NVCSSL"

# NULL leaves the package's default.
default_options <- list(n_basis = 8, spikes = NULL, slab = 1, errors = NULL, standardize = FALSE)

package_errors <- c(ar1 = "AR1", "compound-symmetric" = "CS", independent = "ind")

check_vcm <- function(data, options = default_options) {
  release <- utils::packageVersion("NVCSSL")
  check_options(options, release)
  check_panel(make_model(data, options, release), release)
}

# Centring moves a part of every curve into the intercept, so release 1.0 then gets a column of 1s.
make_model <- function(data, options, release) {
  models$spline_model(data, options$n_basis, release >= "2.0" || isTRUE(options$standardize))
}

fit_vcm <- function(data, options = list()) {
  units$fit_in_units(data, utils::modifyList(default_options, options), fit_as_given)
}

fit_as_given <- function(data, options) {
  release <- package_version(getNamespaceVersion("NVCSSL"))
  check_options(options, release)
  model <- make_model(data, options, release)
  check_panel(model, release)
  covariates <- models$covariates(model)[, model$terms > 1 | release < "2.0", drop = FALSE]
  arguments <- list(y = model$y, t = model$time, id = model$subject, X = covariates)
  arguments$lambda0 <- options$spikes
  arguments$lambda1 <- options$slab
  run <- if (release < "2.0") run_first_release else run_later_release
  fit <- run(arguments, model$size, options)
  fit$coefficients <- t(matrix(fit$coefficients, model$size))
  if (models$misses_response(model, fit)) {
    warning(
      "The curves of NVCSSL ", release, " miss the level of this response, as they can where the ",
      "data are not centred. Set standardize = true, or use 'nvcssl'."
    )
  }
  list(
    curves = models$grid_curves(model, fit$coefficients, fit$constant, length(data$terms)),
    details = c(list(release = as.character(release), n_basis = model$size), fit$details)
  )
}

run_first_release <- function(arguments, size, options) {
  errors <- if (is.null(options$errors)) "ar1" else options$errors
  own <- list(df = size, cov.structure = package_errors[[errors]], print.iteration = FALSE)
  fit <- do.call(NVCSSL::NVC_SSL, c(arguments, own))
  list(coefficients = fit$gamma.hat, constant = fit$intercept, details = list(errors = errors))
}

run_later_release <- function(arguments, size, options) {
  fit <- do.call(NVCSSL::NVC_SSL, c(arguments, n_basis = size, print_iter = FALSE))
  details <- list(spike = fit$lambda0_min, bic = min(fit$BIC_all))
  list(coefficients = fit$gamma_hat, constant = 0, details = details)
}

check_options <- function(options, release) {
  models$check_prior(options)
  if (release < "2.0" && is.unsorted(options$spikes)) {
    conditions$bad_option("NVCSSL ", release, " climbs its spikes. Give them in rising order.")
  }
  if (!is.null(options$errors)) {
    if (release >= "2.0") {
      conditions$bad_option(
        "errors is an option of NVCSSL 1.0, and release ", release, " is installed. Leave it ",
        "out, or use 'nvcssl-ar1'."
      )
    }
    conditions$check_choice(options, "errors", names(package_errors))
  }
}

check_panel <- function(model, release) {
  if (release < "2.0" && model$n_curves == 1) {
    conditions$unsuitable("NVCSSL ", release, " fails on a single covariate. Use 'nvcssl-ar1'.")
  }
  n_lone <- sum(tabulate(model$subject) == 1)
  if (release >= "2.0" && n_lone > 0) {
    conditions$unsuitable(
      "NVCSSL ", release, " fails on subjects with one visit, and this panel has ", n_lone,
      ". Use 'nvcssl' or 'nvcssl-ar1', which accept them."
    )
  }
  if (any(splines::bs(model$time, df = model$size, intercept = TRUE) != model$basis$values)) {
    conditions$unsuitable(
      "So many visits share a time that the NVCSSL package's knots would coincide. Lower ",
      "n_basis, or use 'nvcssl' or 'nvcssl-ar1'."
    )
  }
}
