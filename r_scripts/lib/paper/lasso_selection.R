# glmnet at given penalties, and the rule that picks one. Penalties are on glmnet's scale.

accuracy <- new.env()
sys.source("lib/paper/glmnet_accuracy.R", accuracy)

# How far validation error must rise above its least to count, in rows' worth of that error.
rise <- 12

# A column of coefficients per falling penalty, with no intercept and no rescaling.
glmnet_path <- function(x, y, penalties, thresh) {
  if (max(abs(crossprod(x, y))) / nrow(x) <= min(penalties) * (1 + 1e-9)) {
    return(matrix(0, ncol(x), length(penalties)))
  }
  # glmnet refuses one column or a constant response, and drops constant columns. A row and a
  # column of zeros change nothing else, once the penalties allow for the row.
  fit <- suppressWarnings(accuracy$call_at_accuracy(
    glmnet::glmnet, rbind(cbind(x, 0), 0), c(y, 0),
    lambda = penalties * nrow(x) / (nrow(x) + 1),
    intercept = FALSE, standardize = FALSE, thresh = thresh
  ))
  if (ncol(fit$beta) < length(penalties) || fit$jerr != 0) {
    if (thresh > 1e-8) stop("glmnet did not converge. Remove nearly collinear covariates.")
    warning(
      "glmnet did not reach its thresh at some penalties, so a looser one was used there. ",
      "Covariates may be nearly collinear.",
      call. = FALSE
    )
    return(glmnet_path(x, y, penalties, min(1e-7, 1e3 * thresh)))
  }
  unname(as.matrix(fit$beta)[seq_len(ncol(x)), , drop = FALSE])
}

# `values` less their fit, over the training rows, on the unpenalised columns.
partial_out <- function(values, unpenalised, training = TRUE) {
  values <- as.matrix(values)
  if (ncol(unpenalised) == 0) {
    return(values)
  }
  parts <- svd(unpenalised[training, , drop = FALSE])
  kept <- parts$d > 1e-7 * parts$d[1]
  scores <- crossprod(parts$u[, kept, drop = FALSE], values[training, , drop = FALSE])
  values - unpenalised %*% parts$v[, kept, drop = FALSE] %*% (scores / parts$d[kept])
}

# The unpenalised columns, joined by the columns `free` of x at mean square 1.
freeing <- function(unpenalised, x, free) {
  values <- x[, free, drop = FALSE]
  cbind(unpenalised, sweep(values, 2, pmax(sqrt(colMeans(values^2)), 1e-300), "/"))
}

# A lasso's coefficients, with those of the columns `free` filled in by least squares.
with_free <- function(coefficients, x, y, unpenalised, free) {
  if (length(free) == 0) {
    return(coefficients)
  }
  coefficients[free] <- 0
  own <- partial_out(x[, free, drop = FALSE], unpenalised)
  fitted <- qr.coef(qr(own), partial_out(y - x %*% coefficients, unpenalised))
  replace(coefficients, free, ifelse(is.na(fitted), 0, fitted))
}

# For each fold, the training and the held-out rows of the design and of the responses.
split_folds <- function(x, responses, unpenalised, folds) {
  lapply(sort(unique(folds)), function(fold) {
    training <- folds != fold
    x <- partial_out(x, unpenalised, training)
    responses <- partial_out(responses, unpenalised, training)
    list(
      x = x[training, , drop = FALSE], responses = responses[training, , drop = FALSE],
      held_x = x[!training, , drop = FALSE], held_responses = responses[!training, , drop = FALSE]
    )
  })
}

# glmnet's own grid, for a design and a response that are free of the unpenalised columns.
penalty_grid <- function(x, y) {
  ratio <- if (nrow(x) < ncol(x)) 1e-2 else 1e-4
  max(abs(crossprod(x, y))) / nrow(x) * ratio^seq(0, 1, length.out = 100)
}

first_minimum <- function(errors) which(errors <= min(errors) + 1e-9 * abs(min(errors)))[1]

# Pooled held-out errors of response k, up to the penalty at which they have risen for good.
validation_curve <- function(splits, k, penalties, thresh, stop_early = TRUE) {
  n_rows <- nrow(splits[[1]]$x) + nrow(splits[[1]]$held_x)
  # glmnet cannot resume a path, so ever longer ones are tried.
  for (count in unique(pmin(c(if (stop_early) c(20, 35, 50, 70), Inf), length(penalties)))) {
    squares <- lapply(splits, function(fold) {
      path <- glmnet_path(fold$x, fold$responses[, k], penalties[1:count], thresh)
      colSums((fold$held_responses[, k] - fold$held_x %*% path)^2)
    })
    errors <- Reduce(`+`, squares) / n_rows
    best <- match(cummin(errors), errors)
    risen <- which(seq_along(errors) - best >= 2 & errors > errors[best] * (1 + rise / n_rows))
    if (stop_early && length(risen) > 0) {
      return(errors[1:risen[1]])
    }
  }
  errors
}

# The coefficients at one penalty, reached through warm starts.
solve_lasso <- function(x, y, penalty, thresh) {
  grid <- penalty_grid(x, y)
  path <- glmnet_path(x, y, c(grid[grid > penalty * (1 + 1e-9)], penalty), thresh)
  path[, ncol(path)]
}
