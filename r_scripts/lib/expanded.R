# Regression on basis-expanded rows: the common ground of grpreg, glmnet-pooled and mgcv.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)
response <- new.env()
sys.source("lib/response.R", response)
groups <- new.env()
sys.source("lib/groups.R", groups)

# The covariates that vary, at each visit, centred and scaled; `kept` are their places in x and z.
standardised_covariates <- function(data) {
  values <- cbind(data$x[data$subject, , drop = FALSE], data$z)
  kept <- which(vapply(seq_len(ncol(values)), function(j) any(values[, j] != values[1, j]), NA))
  values <- scale(unname(values[, kept, drop = FALSE]))
  list(
    values = values, kept = kept,
    centre = attr(values, "scaled:center"), scale = attr(values, "scaled:scale")
  )
}

# From a column for the intercept and each standardised covariate, to one for each of the user's
# terms. Rows may be times or basis functions.
in_user_units <- function(columns, covariates, n_terms) {
  slopes <- sweep(columns[, -1, drop = FALSE], 2, covariates$scale, "/")
  result <- matrix(0, nrow(columns), n_terms)
  result[, 1] <- columns[, 1] - slopes %*% covariates$centre
  result[, 1 + covariates$kept] <- slopes
  result
}

# A function from times to `size` B-splines, cubic where size allows, with knots at quantiles of
# the distinct times. Beyond the observed times its end pieces continue.
spline_basis <- function(u, size) {
  fitted <- splines::bs(unique(u), df = size, degree = min(3, size - 1), intercept = TRUE)
  function(times) suppressWarnings(stats::predict(fitted, times))[, , drop = FALSE]
}

# Fit at each basis size in turn, until two in a row fail to lower the cross-validation error;
# return the best.
#
# make_basis(u, size) gives a function of times whose columns span the constant, and still do when
# the first is replaced by it. solve(design, group) fits an intercept and the design, leaves group 0
# unpenalised, and returns the coefficients, the cross-validation error and the penalty.
fit_expanded <- function(data, sizes, make_basis, solve) {
  covariates <- standardised_covariates(data)
  check_expandable(data, covariates, sizes)
  best <- list(error = Inf)
  misses <- 0
  for (size in unique(pmin(sort(sizes), length(unique(data$u))))) {
    basis <- make_basis(data$u, size)
    group <- rep(0:ncol(covariates$values), each = size)[-1]
    fit <- hold_warnings(solve(expand(basis(data$u), covariates$values), group))
    misses <- if (fit$error < best$error) 0 else misses + 1
    if (misses == 0) best <- c(fit, list(size = size, on_grid = basis(data$grid_u)))
    if (misses == 2) break
  }
  for (text in best$warnings) warning(text, call. = FALSE)
  coefficients <- matrix(c(0, best$coefficients[-1]), nrow = best$size)
  curves <- best$on_grid %*% coefficients
  curves[, 1] <- curves[, 1] + best$coefficients[1]
  list(
    curves = in_user_units(curves, covariates, length(data$terms)),
    details = list(n_basis = best$size, penalty = best$penalty, cv_error = best$error)
  )
}

# The basis without its first function, then the basis times each covariate.
expand <- function(basis, values) {
  # The packages hold about five copies: standardised, orthonormalised, and those of a fold.
  conditions$require_memory(
    5 * 8 * prod(dim(basis), ncol(values) + 1),
    paste("The expanded design at", ncol(basis), "basis functions"),
    "Lower n_basis, or use fewer covariates."
  )
  blocks <- lapply(seq_len(ncol(values)), function(j) basis * values[, j])
  unname(do.call(cbind, c(list(basis[, -1, drop = FALSE]), blocks)))
}

# Only the warnings of the fit that is kept concern the user.
hold_warnings <- function(fit) {
  held <- character()
  fit <- withCallingHandlers(fit, warning = function(condition) {
    held <<- union(held, conditionMessage(condition))
    invokeRestart("muffleWarning")
  })
  c(fit, list(warnings = held))
}

check_expandable <- function(data, covariates, sizes) {
  if (length(sizes) == 0) conditions$bad_option("n_basis needs at least one number.")
  for (size in sizes) conditions$check_count(list(n_basis = size), "n_basis", least = 2)
  if (length(covariates$kept) == 0) {
    conditions$unsuitable("No covariate varies, so there is nothing to select. Use 'mean-curve'.")
  }
  if (length(unique(data$u)) < 2) {
    conditions$unsuitable("All visits are at one time, so there is no curve to fit.")
  }
  for (fold in unique(data$folds)) {
    if (length(unique(data$y[data$folds != fold])) == 1) {
      conditions$unsuitable("The response is constant in a training fold. Add subjects.")
    }
  }
}

# A path whose best penalty is its last may have stopped too soon. One that ran down to nearly
# least squares has not.
warn_at_path_end <- function(penalties, chosen) {
  if (chosen == min(penalties) && chosen > 2e-3 * max(penalties)) {
    warning("Cross-validation chose the path's smallest penalty. Try a lower path_ratio.")
  }
}

# The option path_ratio under the package's name for it, or nothing, which leaves its default.
path_argument <- function(options, name) {
  ratio <- options$path_ratio
  if (is.null(ratio)) {
    return(list())
  }
  if (!conditions$is_number(ratio) || ratio <= 0 || ratio >= 1) {
    conditions$bad_option("path_ratio must lie between 0 and 1, not ", toString(ratio), ".")
  }
  stats::setNames(list(ratio), name)
}
