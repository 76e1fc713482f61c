# Functional random effects: subject i adds Z_i eta_i, with eta_i ~ N(0, Omega) and Z splines
# without an intercept. All subjects are handled at once: their d x d matrices are one table of
# n-vectors, and on common times, where they are equal, one matrix stands for all.

models <- new.env()
sys.source("lib/nvcssl/model.R", models)

make_effects <- function(model) {
  basis <- models$spline_basis(model$time, model$size, intercept = FALSE)
  effects <- models$subject_basis(basis, model$subject, model$common)
  grams <- effects$grams(effects$values)
  c(effects, list(
    common = model$common, splines = basis,
    information = matrix(if (model$common) grams[1, ] else split(grams, col(grams)), model$size),
    prior_df = model$size + 2
  ))
}

# Factor each M_i = Z_i'Z_i + variance * Omega^-1 as L_i L_i'. `forward` and `backward` multiply the
# rows of an (n x d) matrix by the inverses of L_i and L_i'; several such matrices may be stacked.
factorise <- function(effects, covariance, variance) {
  ridge <- variance * chol2inv(chol.default(covariance))
  if (effects$common) {
    inverse <- backsolve(chol.default(effects$information + ridge), diag(nrow(ridge)))
    return(list(
      forward = function(rows) rows %*% inverse,
      backward = function(rows) tcrossprod(rows, inverse),
      mean_log_det = -2 * sum(log(diag(inverse)))
    ))
  }
  size <- nrow(ridge)
  factors <- cholesky_rows(effects$information, ridge)
  pivots <- unlist(factors[seq.int(1, size^2, by = size + 1)])
  list(
    forward = function(rows) substitute_rows(factors, rows, seq_len(size)),
    backward = function(rows) substitute_rows(t.default(factors), rows, rev(seq_len(size))),
    mean_log_det = 2 * size * sum(log(pivots)) / length(pivots)
  )
}

# Lower Cholesky factors of n matrices plus `ridge`. Both are (size x size) tables of n-vectors.
cholesky_rows <- function(matrices, ridge) {
  size <- nrow(ridge)
  factors <- matrix(list(), size, size)
  for (j in seq_len(size)) {
    for (i in j:size) {
      entry <- matrices[[i, j]] + ridge[i, j]
      for (k in seq_len(j - 1)) entry <- entry - factors[[i, k]] * factors[[j, k]]
      factors[[i, j]] <- if (i == j) sqrt(entry) else entry / factors[[j, j]]
    }
  }
  factors
}

# Solve triangular systems, a row of `rows` each, for the unknowns in the given order.
substitute_rows <- function(factors, rows, order) {
  solved <- vector("list", length(order))
  for (step in seq_along(order)) {
    i <- order[step]
    entry <- rows[, i]
    for (k in order[seq_len(step - 1)]) entry <- entry - factors[[i, k]] * solved[[k]]
    solved[[i]] <- entry / factors[[i, i]]
  }
  matrix(unlist(solved), nrow(rows))
}

# (n x d) the effects' conditional mean, given (N) residuals from the curves.
conditional_mean <- function(effects, factors, residuals) {
  factors$backward(factors$forward(effects$reduce(residuals)))
}

# Minus twice the log likelihood of the residuals with the effects integrated out.
marginal_deviance <- function(effects, residuals, covariance, variance) {
  factors <- factorise(effects, covariance, variance)
  explained <- factors$forward(effects$reduce(residuals))
  log_det <- factors$mean_log_det + determinant(covariance / variance)$modulus[[1]]
  length(residuals) * log(2 * pi * variance) + nrow(explained) * log_det +
    (sum(residuals^2) - sum(explained^2)) / variance
}
