# Projection, then a debiased lasso at each frequency: what hdi and desparsified share.

two_stage <- new.env()
sys.source("lib/paper/two_stage.R", two_stage)
series <- two_stage$series
conditions <- two_stage$conditions

band_options <- list(n_basis = NULL, max_basis = 30, basis = "periodic", delta = 1, bands = TRUE)
fewest_subjects <- 10
fewest_in_band <- 7 # basis functions, as in the native bands

# infer(x, responses, bands) takes centred columns and responses of mean square 1, a row per
# subject. It returns `initial` and, with bands, `estimates`, `errors` (each columns by responses),
# `directions` and `degrees_of_freedom`. The curves are the initial fits, which are sparse.
fit_with_bands <- function(data, options, infer) {
  conditions$check_positive(options, "delta", or_zero = TRUE)
  conditions$check_choice(options, "bands", c(TRUE, FALSE))
  check_vcm(data, options)
  x <- series$standardise(data$x)
  projected <- project_and_tune(data, options)
  means <- colMeans(projected$omega)
  centred <- sweep(projected$omega, 2, means)
  # hdi's scaled lasso has an absolute tolerance, so its answer would depend on the units of y.
  responses <- series$standardise(centred)
  if (length(responses$columns) == 0) conditions$unsuitable("All subjects have the same response.")
  colnames(x$values) <- data$terms[1 + x$columns]
  fit <- infer(x$values, responses$values, options$bands)

  # A row per frequency and a column per term. A frequency at which subjects agree gives zeros.
  in_user_units <- function(values, others) {
    result <- matrix(others, length(means), length(data$terms))
    result[, 1 + x$columns] <- 0
    result[responses$columns, 1 + x$columns] <- t(values / x$scales) * responses$scales
    result
  }
  coefficients <- in_user_units(fit$initial, 0)
  coefficients[, 1] <- means - coefficients[, 1 + x$columns, drop = FALSE] %*% x$centres
  kept <- seq_len(projected$n_basis)
  result <- list(
    curves = projected$basis[, kept, drop = FALSE] %*% coefficients[kept, , drop = FALSE],
    details = list(n_basis = projected$n_basis)
  )
  if (options$bands) {
    residuals <- matrix(0, nrow(centred), length(means))
    left <- responses$values - x$values %*% fit$initial
    residuals[, responses$columns] <- sweep(left, 2, responses$scales, "*")
    directions <- matrix(NA_real_, nrow(centred), length(data$terms))
    directions[, 1 + x$columns] <- sweep(fit$directions, 2, x$scales, "/")
    result$debiased <- list(
      basis = projected$basis, delta = options$delta,
      n_basis = max(projected$n_basis, min(fewest_in_band, length(means))),
      estimates = in_user_units(fit$estimates, NA), errors = in_user_units(fit$errors, NA),
      directions = directions, residuals = residuals, used = in_user_units(fit$initial, 0) != 0,
      freedom = replace(numeric(length(data$terms)), 1 + x$columns, fit$degrees_of_freedom),
      sandwich = identical(options$standard_errors, "sandwich")
    )
  }
  result
}

# The projection at every frequency, its basis on the grid, and how many functions the curves use:
# the number that cross-validation chooses for the lasso.
project_and_tune <- function(data, options) {
  shared <- options[c("n_basis", "max_basis", "basis")]
  tuning <- utils::modifyList(two_stage$two_stage_options, shared)
  two_stage$check_options(tuning)
  frequencies <- series$frequencies(data, options$n_basis, options$max_basis, options$basis)
  n_basis <- options$n_basis
  if (is.null(n_basis)) n_basis <- two_stage$fit_two_stage(data, tuning)$details$n_basis
  if (options$basis == "periodic") series$bases$warn_unless_periodic(data, n_basis)
  family <- series$bases$family_of(options$basis)
  list(
    omega = series$project(frequencies, data$y),
    basis = family(data$grid_u, frequencies$size) %*% frequencies$to_family,
    n_basis = n_basis
  )
}

subject_clusters <- function(data) {
  (if (is.null(data$cluster)) data$subject else data$cluster)[!duplicated(data$subject)]
}

# Whether subjects are independent, and all seen at the same times.
suits_pooling <- function(data) {
  !anyDuplicated(subject_clusters(data)) && length(unique(split(data$time, data$subject))) == 1
}

# The quick refusals, for the bridge to ask before it fits.
check_vcm <- function(data, options = list()) {
  x <- series$standardise(data$x)
  check_panel(data, x$values)
  if (!isFALSE(options$bands)) check_columns(x$values, data$terms[1 + x$columns])
}

check_panel <- function(data, x) {
  if (ncol(data$z) > 0) {
    conditions$unsuitable(
      "This method takes only time-invariant covariates, and ",
      conditions$listing(utils::tail(data$terms, ncol(data$z))),
      " vary within subjects. Use 'two-stage', or leave them out."
    )
  }
  if (nrow(x) < fewest_subjects || ncol(x) == 0) {
    conditions$unsuitable(
      "Debiasing needs ", fewest_subjects, " subjects and a covariate that differs between them."
    )
  }
}

# On columns that repeat others the debiased lasso gives nonsense, and no sign of it.
check_columns <- function(x, names) {
  conditions$require_memory(24 * ncol(x)^2, "Debiasing every covariate", "Use 'projection'.")
  correlations <- abs(crossprod(x)) / nrow(x) - diag(ncol(x))
  closest <- apply(correlations, 2, max)
  inseparable <- closest > 1 - 1e-8
  if (ncol(x) <= nrow(x) / 2) {
    parts <- svd(x, nu = 0)
    null_space <- parts$v[, parts$d < 1e-6 * parts$d[1], drop = FALSE]
    inseparable <- inseparable | rowSums(null_space^2) > 1e-6
  }
  if (any(inseparable)) {
    conditions$unsuitable(
      conditions$listing(names[inseparable]), " duplicate, or are combinations of, one another, ",
      "so the data cannot tell their curves apart. Remove the redundant ones."
    )
  }
  if (any(closest > 0.99)) {
    warning(
      conditions$listing(names[closest > 0.99]), " are nearly collinear: their bands may mislead.",
      call. = FALSE
    )
  }
}
