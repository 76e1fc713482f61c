# The scaled, the nodewise and the debiased lasso on glmnet. Columns and responses are centred.

lasso <- new.env()
sys.source("lib/paper/lasso_selection.R", lasso)

nearly_collinear <- 0.02 # the unexplained share of a column

# sqrt(2 / n) L, where L = -qnorm((L^4 + 2 L^2) / p): Sun and Zhang (2013).
quantile_level <- function(x) {
  excess <- function(level) level + stats::qnorm(min((level^4 + 2 * level^2) / ncol(x), 0.99))
  sqrt(2 / nrow(x)) * stats::uniroot(excess, c(1e-6, 10), tol = 1e-13)$root
}

# Coefficients of the lasso whose penalty is `level` times the root mean square of its residuals.
# NULL if it all but interpolates, with more than half as many columns as rows.
scaled_lasso <- function(x, y, level, thresh) {
  highest <- level * sqrt(mean(y^2))
  if (ncol(x) == 0 || max(abs(crossprod(x, y))) / nrow(x) <= highest) {
    return(numeric(ncol(x)))
  }
  solve <- function(penalty) lasso$glmnet_path(x, y, penalty * c(4, 2, 1), thresh)[, 3]
  excess <- function(penalty) penalty - level * sqrt(mean((y - x %*% solve(penalty))^2))
  lowest <- highest / 2
  while ((below <- excess(lowest)) > 0) {
    if (lowest < 1e-4 * highest) {
      return(NULL)
    }
    lowest <- lowest / 2
  }
  root <- stats::uniroot(excess, lowest * 1:2, f.lower = below, tol = 1e-9 * lowest)$root
  solve(root)
}

is_sparse <- function(coefficients, x) {
  !is.null(coefficients) && 2 * sum(coefficients != 0) <= nrow(x) - 1
}

# What is left of column j once all but its term's `own` are taken out. Its penalty is below a
# response's, which lowers the bias, unless that fit is not sparse.
nodewise_score <- function(x, j, thresh, own = j) {
  others <- x[, -own, drop = FALSE]
  level <- quantile_level(x)
  fit <- scaled_lasso(others, x[, j], level / sqrt(2), thresh)
  if (!is_sparse(fit, x)) fit <- scaled_lasso(others, x[, j], level, thresh)
  if (is.null(fit)) {
    return(numeric(nrow(x)))
  }
  # Shrinkage can leave a healthy residual of a column that a few others all but repeat.
  if (any(fit != 0) && is_sparse(fit, x)) {
    refitted <- qr.resid(qr(others[, fit != 0, drop = FALSE]), x[, j])
    if (sum(refitted^2) < nearly_collinear * sum(x[, j]^2)) {
      return(refitted)
    }
  }
  drop(x[, j] - others %*% fit)
}

# The initial fits, a column per response, and the debiased estimates and standard errors of the
# given columns of x, as in van de Geer et al. (2014). Those of a column without a score are NA.
desparsify <- function(x, responses, columns, thresh) {
  initial <- apply(responses, 2, function(y) {
    fit <- scaled_lasso(x, y, quantile_level(x), thresh)
    if (is_sparse(fit, x)) fit else numeric(ncol(x))
  })
  initial <- matrix(initial, nrow = ncol(x))
  residuals <- responses - x %*% initial
  scores <- vapply(columns, function(j) nodewise_score(x, j, thresh), numeric(nrow(x)))
  products <- colSums(scores * x[, columns, drop = FALSE])
  products[colMeans(scores^2) < 1e-8] <- NA
  directions <- sweep(scores, 2, products, "/")
  free_rows <- nrow(x) - 1 - colSums(initial != 0)
  list(
    initial = initial, directions = directions, residuals = residuals,
    estimates = initial[columns, , drop = FALSE] + crossprod(directions, residuals),
    errors = outer(sqrt(colSums(directions^2)), sqrt(colSums(residuals^2) / free_rows)),
    degrees_of_freedom = min(free_rows)
  )
}
