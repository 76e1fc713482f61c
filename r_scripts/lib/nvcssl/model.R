# The spline model behind every NVC-SSL method: y = sum_k x_k B(t) g_k + noise. Coefficients are
# held as a matrix with a row g_k per curve, and the N x (curves * d) design is never built whole.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)

fewest_functions <- 4

# Options that all NVC-SSL methods share.
check_prior <- function(options) {
  conditions$check_count(options, "n_basis", least = fewest_functions)
  conditions$check_positive(options, "slab")
  spikes <- options$spikes
  valid <- is.numeric(spikes) && length(spikes) && all(is.finite(spikes) & spikes > options$slab)
  if (!is.null(spikes) && !valid) {
    conditions$bad_option("spikes must be one or more numbers above slab (", options$slab, ").")
  }
}

check_iteration <- function(options) {
  if (is.null(options$spikes)) conditions$bad_option("spikes must be one or more numbers.")
  conditions$check_count(options, "max_rounds")
  conditions$check_positive(options, "tolerance")
  conditions$check_choice(options, "block_norm", c("fitted", "coefficients"))
}

# Refuse a panel that no NVC-SSL method can fit.
check_panel <- function(data) {
  usable_terms(data)
  usable_size(data$time, fewest_functions)
}

# The positions in data$terms of the covariates that vary; a constant one is the intercept again.
usable_terms <- function(data) {
  varies <- function(values) colSums(values != rep(values[1, ], each = nrow(values))) > 0
  usable <- c(varies(data$x), varies(data$z))
  if (!any(usable)) {
    conditions$unsuitable(
      "NVC-SSL selects among covariates, and this panel has none that varies. Use 'mean-curve'."
    )
  }
  unname(1 + which(usable))
}

# The number of splines that the distinct times can determine.
usable_size <- function(time, n_basis) {
  distinct <- length(unique(time))
  if (distinct < fewest_functions) {
    conditions$unsuitable(
      "NVC-SSL's cubic splines need ", fewest_functions, " distinct times, and the panel has ",
      distinct, ". Use 'joint' or 'projection'."
    )
  }
  if (distinct < n_basis) {
    warning("With ", distinct, " distinct times, n_basis was cut from ", n_basis, " to as many.")
  }
  min(n_basis, distinct)
}

# Cubic B-splines with knots at quantiles of the times, or of the distinct times where ties would
# make knots coincide or leave a function undetermined.
spline_basis <- function(time, size, intercept = TRUE) {
  basis <- splines::bs(time, df = size, intercept = intercept)
  if (anyDuplicated(c(attr(basis, "knots"), range(time))) || qr(basis)$rank < size) {
    knots <- attr(splines::bs(unique(time), df = size, intercept = intercept), "knots")
    basis <- splines::bs(time, knots = knots, intercept = intercept)
  }
  basis
}

# The basis at the wanted times. Splines extrapolate wildly, so beyond the data they stay level.
basis_at <- function(basis, times) {
  ends <- attr(basis, "Boundary.knots")
  matrix(stats::predict(basis, pmin(pmax(times, ends[1]), ends[2])), length(times))
}

# A basis at the visits. `expand` takes (n x d) coefficients, a row per subject, to (N) values;
# `reduce` is its transpose; `grams` gives each subject's products of the basis with (N x d)
# columns, as the rows of an (n x d^2) matrix.
subject_basis <- function(basis, subject, common) {
  values <- matrix(basis, nrow(basis))
  if (common) {
    one <- values[subject == 1, , drop = FALSE]
    expand <- function(rows) as.vector(tcrossprod(one, rows))
    reduce <- function(visits) crossprod(matrix(visits, nrow(one)), one)
  } else {
    ones <- rep(1, ncol(values))
    expand <- function(rows) drop((values * rows[subject, , drop = FALSE]) %*% ones)
    reduce <- subject_sums(values, subject)
  }
  grams <- function(columns) do.call(cbind, apply(columns, 2, reduce, simplify = FALSE))
  list(values = values, expand = expand, reduce = reduce, grams = grams)
}

# The function from (N) weights to each subject's weighted sum of the rows of `values`. With all
# subjects padded to one length these are column sums, several times quicker than rowsum().
subject_sums <- function(values, subject) {
  counts <- tabulate(subject)
  longest <- max(counts)
  n <- length(counts)
  if (longest * n > 4 * length(subject)) {
    return(function(weights) unname(rowsum(values * weights, subject, reorder = FALSE)))
  }
  places <- sequence(counts) + longest * (subject - 1)
  padded <- matrix(0, longest * n, ncol(values))
  padded[places, ] <- values
  shape <- c(n, ncol(values))
  function(weights) {
    spread <- numeric(longest * n)
    spread[places] <- weights
    sums <- .colSums(padded * spread, longest, n * shape[2])
    dim(sums) <- shape
    sums
  }
}

has_common_times <- function(time, subject) {
  first <- time[subject == 1]
  all(tabulate(subject) == length(first)) && all(time == first)
}

# The model of a panel. `terms` are the positions in data$terms of its curves; `separable` says
# that the design is a Kronecker product, as it is on common times with time-invariant covariates.
spline_model <- function(data, n_basis, intercept) {
  terms <- c(if (intercept) 1, usable_terms(data))
  size <- usable_size(data$time, n_basis)
  n_fixed <- 1 + ncol(data$x)
  x <- unname(cbind(rep(1, max(data$subject)), data$x)[, terms[terms <= n_fixed], drop = FALSE])
  z <- unname(data$z[, terms[terms > n_fixed] - n_fixed, drop = FALSE])
  common <- has_common_times(data$time, data$subject)
  basis <- spline_basis(data$time, size)
  list(
    y = data$y, time = data$time, subject = data$subject, x = x, z = z, terms = terms,
    n_subjects = nrow(x), n_curves = length(terms), n_covariates = length(terms) - intercept,
    size = size, common = common, separable = common && ncol(z) == 0,
    basis = subject_basis(basis, data$subject, common), grid_basis = basis_at(basis, data$grid),
    spline_variances = apply(basis, 2, stats::var)
  )
}

# (N) fitted values of (curves x d) coefficients.
fitted_values <- function(model, coefficients) {
  if (ncol(model$z) == 0) {
    return(model$basis$expand(model$x %*% coefficients))
  }
  fixed <- seq_len(model$n_curves) <= ncol(model$x)
  varying <- model$basis$values * (model$z %*% coefficients[!fixed, , drop = FALSE])
  drop(varying %*% rep(1, model$size)) +
    if (any(fixed)) model$basis$expand(model$x %*% coefficients[fixed, , drop = FALSE]) else 0
}

# (curves x d) products of the design with (N) values: the transpose of `fitted_values`.
correlations <- function(model, values) {
  rbind(
    if (ncol(model$x) > 0) crossprod(model$x, model$basis$reduce(values)),
    if (ncol(model$z) > 0) crossprod(model$z, model$basis$values * values)
  )
}

# The model of some of the curves, given in rising order.
submodel <- function(model, curves) {
  if (length(curves) < model$n_curves) {
    fixed <- curves <= ncol(model$x)
    model$z <- model$z[, curves[!fixed] - ncol(model$x), drop = FALSE]
    model$x <- model$x[, curves[fixed], drop = FALSE]
    model$n_curves <- length(curves)
  }
  model
}

# (N x curves) each curve's covariate at every visit.
covariates <- function(model) cbind(model$x[model$subject, , drop = FALSE], model$z)

# (N x (curves * d)) the explicit design, curve after curve.
design_columns <- function(model) {
  each <- rep(seq_len(model$n_curves), each = model$size)
  covariates(model)[, each, drop = FALSE] * as.vector(model$basis$values)
}

# (G x terms) curves on the grid, with `constant` added to the intercept's.
grid_curves <- function(model, coefficients, constant, n_terms) {
  curves <- matrix(0, nrow(model$grid_basis), n_terms)
  curves[, model$terms] <- tcrossprod(model$grid_basis, coefficients)
  curves[, 1] <- curves[, 1] + constant
  curves
}

# Whether a fit's curves and constant miss the response: a mere shift would remove a quarter of
# their squared error, or the response's mean alone does clearly better. Smaller misses arise by
# chance on centred data with few subjects.
misses_response <- function(model, fit) {
  residuals <- model$y - fitted_values(model, fit$coefficients) - fit$constant
  error <- mean(residuals^2)
  mean(residuals)^2 > 0.25 * error || error > 1.25 * stats::var(model$y)
}

# The value of `work` without R's scan of both factors of each matrix product for NaN, which costs
# as much as these thin products themselves. The data are finite.
with_direct_blas <- function(work) {
  old <- options(matprod = "blas")
  on.exit(options(old))
  work
}
