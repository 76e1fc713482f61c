# The paper's two-stage estimator, with every matrix explicit and every lasso solved by glmnet.

differences <- new.env()
sys.source("lib/paper/differences.R", differences)
lasso <- new.env()
sys.source("lib/paper/lasso_selection.R", lasso)
series <- differences$series
bases <- series$bases
conditions <- series$conditions

# As for the native `two-stage`. `penalty` is the paper's, twice glmnet's; `thresh` is glmnet's.
two_stage_options <- list(
  n_basis = NULL, penalty = NULL, varying_n_basis = NULL, varying_penalty = NULL, max_basis = 30,
  search = "early", intercept = TRUE, standardize = TRUE, pairs = NULL, bandwidth = NULL,
  basis = "periodic", unpenalized = NULL, thresh = 1e-13
)

check_options <- function(options) {
  given <- function(names) Filter(function(name) !is.null(options[[name]]), names)
  for (name in given(c("n_basis", "varying_n_basis", "max_basis"))) {
    conditions$check_count(options, name)
  }
  for (name in given(c("penalty", "varying_penalty", "bandwidth", "thresh"))) {
    conditions$check_positive(options, name)
  }
  for (name in given("pairs")) conditions$check_choice(options, name, c("A", "B"))
  for (name in c("intercept", "standardize")) conditions$check_choice(options, name, c(TRUE, FALSE))
  conditions$check_choice(options, "search", c("early", "full"))
  conditions$check_choice(options, "basis", c("periodic", "non-periodic"))
}

# Which of the terms at `positions` are among the terms or factors that must not be penalised.
free_columns <- function(data, options, positions) {
  owners <- gsub("\\[[^]]*\\]", "", data$terms)
  names <- unlist(options$unpenalized)
  if (length(unknown <- setdiff(names, c(data$terms, owners))) > 0) {
    conditions$bad_option(
      "unpenalized names ", conditions$listing(unknown), ". Choose from ",
      conditions$listing(unique(owners[-1])), "."
    )
  }
  which(data$terms[positions] %in% names | owners[positions] %in% names)
}

# The penalty of least validation error for response k, and that error.
tune <- function(splits, k, x, y, penalty, options, all_free = FALSE) {
  grid <- if (is.null(penalty)) lasso$penalty_grid(x, y) else penalty / 2
  if (all_free) grid <- max(abs(y)) # any penalty above rounding error gives the same fit
  errors <- lasso$validation_curve(splits, k, grid, options$thresh, options$search == "early")
  c(penalty = grid[lasso$first_minimum(errors)], error = min(errors))
}

# Whole waves, in steps of about a quarter, up to `most`.
basis_sizes <- function(most, from = 1) {
  if (from >= most) most else c(from, basis_sizes(most, from + 2 + (from + 1) %/% 10 * 2))
}

# Whether the residuals point at a frequency above those tried.
signal_beyond <- function(residual, design, tried, most) {
  gradient <- abs(do.call(rbind, lapply(1:most, function(k) crossprod(residual, design(k)))))
  tried < most && max(gradient[-seq_len(tried), ]) > 7.5 * stats::median(gradient)
}

# Zero the covariates whose changes are those of a mean curve, such as age.
without_clocks <- function(z, changes, unpenalised) {
  clocks <- colSums(lasso$partial_out(changes, unpenalised)^2) < 1e-16 * colSums(changes^2)
  if (any(clocks)) {
    named <- conditions$listing(colnames(z)[clocks])
    warning(named, " change with time alone, so their curves are zero.")
  }
  z[, clocks] <- 0
  z
}

# The sizes at which `rank` rows can determine `count` curves without a penalty.
affordable <- function(sizes, count, rank) {
  if (count > 0 && count * sizes[1] >= rank) {
    conditions$unsuitable("There are too few pairs of visits. Name fewer as unpenalized.")
  }
  c(sizes[1], Filter(function(size) 2 * count * size <= max(rank, 0), sizes[-1]))
}

# The tuned lasso on one differenced design, whose columns `free` are not penalised.
tuned_differences <- function(x, y, unpenalised, free, folds, penalty, options) {
  taken <- lasso$freeing(unpenalised, x, free)
  left_x <- lasso$partial_out(x, taken)
  left_y <- lasso$partial_out(y, taken)
  splits <- lasso$split_folds(x, y, taken, folds)
  tuned <- as.list(tune(splits, 1, left_x, left_y, penalty, options, length(free) == ncol(x)))
  tuned$solve <- function() {
    fitted <- lasso$solve_lasso(left_x, left_y, tuned$penalty, options$thresh)
    residual <- left_y - left_x %*% fitted
    list(fitted = lasso$with_free(fitted, x, y, unpenalised, free), residual = residual)
  }
  tuned
}

# Stage one: a row of coefficients per frequency, for the standardised z.
fit_varying <- function(data, z, free, options) {
  family <- bases$family_of(options$basis)
  n_basis <- c(options$varying_n_basis, options$n_basis)[1]
  penalty <- c(options$varying_penalty, options$penalty)[1]
  pairs <- differences$neighbours(data, options$pairs, options$bandwidth)
  most <- series$frequencies(data, n_basis, options$max_basis, options$basis)$size
  unpenalised <- differences$differenced_mean(pairs, data$u, most, family)
  if (!options$intercept) unpenalised <- unpenalised[, 0]
  z <- without_clocks(z, differences$difference(pairs, z), unpenalised)
  design <- function(k) differences$differenced_design(pairs, z, data$u, k, family)
  y <- differences$difference(pairs, data$y)

  best <- list(error = Inf)
  sizes <- if (is.null(n_basis)) basis_sizes(most) else n_basis
  sizes <- affordable(sizes, length(free), nrow(y) - qr(unpenalised)$rank)
  for (step in seq_along(sizes)) {
    bytes <- 100 * nrow(y) * ncol(z) * sizes[step]
    conditions$require_memory(bytes, "glmnet's explicit design", "Use the native 'two-stage'.")
    x <- design(seq_len(sizes[step]))
    columns <- c(outer(free, ncol(z) * (seq_len(sizes[step]) - 1), "+"))
    folds <- data$folds[pairs$later]
    tuned <- tuned_differences(x, y, unpenalised, columns, folds, penalty, options)
    if (tuned$error * (1 + 1e-9) < best$error) {
      best <- c(tuned[c("penalty", "error")], step = step, tuned$solve())
    }
    worse <- any(step >= best$step + 2, tuned$error > best$error * (1 + lasso$rise / nrow(y)))
    if (all(worse, options$search == "early")) {
      if (!signal_beyond(best$residual, design, sizes[step], most)) break
    }
  }
  details <- list(
    varying_n_basis = sizes[best$step], varying_penalty = 2 * best$penalty,
    pairs = pairs$kind, bandwidth = pairs$bandwidth, pairs_kept = nrow(y)
  )
  list(coefficients = matrix(best$fitted, ncol = ncol(z), byrow = TRUE), details = details)
}

# Stage two: intercepts, and a row of coefficients per frequency, for the standardised x.
fit_invariant <- function(x, free, omega, folds, options) {
  if (ncol(x) == 0) x <- matrix(0, nrow(omega), 1)
  ones <- matrix(1, nrow(x), options$intercept)
  centred <- sweep(omega, 2, colMeans(omega) * options$intercept)
  taken <- lasso$freeing(ones, x, free)
  if (qr(taken)$rank < ncol(taken)) {
    conditions$unsuitable("The unpenalized terms are linearly dependent. Name fewer.")
  }
  splits <- lasso$split_folds(x, centred, taken, folds)
  left_x <- if (length(free) > 0) lasso$partial_out(x, taken) else x
  left <- if (length(free) > 0) lasso$partial_out(centred, taken) else centred
  all_free <- length(free) == ncol(x)
  tuned <- vapply(
    seq_len(ncol(omega)),
    function(k) tune(splits, k, left_x, left[, k], options$penalty, options, all_free),
    c(penalty = 0, error = 0)
  )
  size <- options$n_basis
  if (is.null(size)) {
    left_out <- c(rev(cumsum(rev(colMeans(omega^2)[-1]))), 0)
    rounding <- 1e-12 * sum(colMeans(omega^2)) # so that errors of exact fits count as tied
    size <- lasso$first_minimum(cumsum(tuned["error", ]) + left_out + rounding)
  }
  penalties <- unname(tuned["penalty", 1:size])
  solve <- function(k) {
    fitted <- lasso$solve_lasso(left_x, left[, k], penalties[k], options$thresh)
    lasso$with_free(fitted, x, centred[, k], ones, free)
  }
  list(
    intercepts = colMeans(omega)[1:size] * options$intercept,
    coefficients = do.call(rbind, lapply(1:size, solve)),
    details = list(n_basis = size, penalties = 2 * penalties)
  )
}

# Curves on the grid from the coefficients of standardised columns, the first of them `first`.
unscaled_curves <- function(data, coefficients, scaling, first, family) {
  curves <- matrix(0, length(data$grid_u), length(data$terms))
  kept <- coefficients[, seq_along(scaling$columns), drop = FALSE]
  own <- family(data$grid_u, nrow(kept)) %*% sweep(kept, 2, scaling$scales, "/")
  curves[, first - 1 + scaling$columns] <- own
  curves[, 1] <- -own %*% scaling$centres
  curves
}

# `curves` and `details`, and stage two's `frequencies`, `omega` and standardised `x`.
fit_two_stage <- function(data, options) {
  check_options(options)
  family <- bases$family_of(options$basis)
  curves <- 0
  details <- list()
  y <- data$y
  z <- series$standardise(data$z, options$intercept, options$standardize)
  if (length(z$columns) > 0) {
    free <- free_columns(data, options, 1 + ncol(data$x) + z$columns)
    stage <- fit_varying(data, z$values, free, options)
    gamma <- family(data$u, nrow(stage$coefficients)) %*% stage$coefficients
    y <- y - rowSums(z$values * gamma)
    curves <- unscaled_curves(data, stage$coefficients, z, first = 2 + ncol(data$x), family)
    details <- stage$details
  }
  frequencies <- series$frequencies(data, options$n_basis, options$max_basis, options$basis)
  first_visits <- !duplicated(frequencies$row)
  by_row <- data$x[data$subject[first_visits], , drop = FALSE]
  x <- series$standardise(by_row, options$intercept, options$standardize)
  omega <- series$project(frequencies, y, options$intercept)
  free <- free_columns(data, options, 1 + x$columns)
  stage <- fit_invariant(x$values, free, omega, data$folds[first_visits], options)
  size <- stage$details$n_basis
  to_family <- frequencies$to_family[1:size, 1:size, drop = FALSE]
  curves <- curves + unscaled_curves(data, to_family %*% stage$coefficients, x, first = 2, family)
  intercept <- family(data$grid_u, size) %*% to_family %*% stage$intercepts
  curves[, 1] <- curves[, 1] + intercept
  details <- c(details, stage$details)
  list(curves = curves, details = details, frequencies = frequencies, omega = omega, x = x)
}
