# Standardised covariates, and each subject's projection on a basis.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)
bases <- new.env()
sys.source("lib/paper/bases.R", bases)

# The informative columns at mean square 1, with their positions, centres and scales.
standardise <- function(values, centre = TRUE, scale = TRUE) {
  informative <- function(column) {
    if (centre) diff(range(column)) > 1e-13 * max(abs(column)) else any(column != 0)
  }
  columns <- which(vapply(seq_len(ncol(values)), function(j) informative(values[, j]), NA))
  values <- values[, columns, drop = FALSE]
  centres <- colMeans(values) * centre
  values <- sweep(values, 2, centres)
  scales <- if (scale) sqrt(colMeans(values^2)) else rep(1, length(columns))
  values <- sweep(values, 2, scales, "/")
  list(values = values, columns = columns, centres = centres, scales = scales)
}

# The basis made orthonormal under the visit times: `values` = family() %*% `to_family`.
# It has `n_basis` functions, or as many as the times support. `row` numbers the rows of the
# projection: the subjects, or a lone subject's visits.
frequencies <- function(data, n_basis = NULL, max_basis = 30, basis = "periodic") {
  row <- if (max(data$subject) > 1) data$subject else seq_along(data$u)
  weights <- 1 / tabulate(row)[row]
  automatic <- is.null(n_basis)
  wanted <- if (automatic) min(max_basis, max(1, length(row) %/% 4)) else n_basis
  n_times <- length(unique(data$u))
  most <- if (basis == "periodic") max(1, n_times - 1) else min(n_times, bases$most_smooth)
  size <- min(wanted, most)
  plain <- bases$family_of(basis)(data$u, size)
  gram <- crossprod(plain * weights, plain) / max(row)
  least_seen <- function(k) min(eigen(gram[1:k, 1:k], symmetric = TRUE, only.values = TRUE)$values)
  while (size > 1 && least_seen(size) < if (automatic) 0.01 else 1e-10) size <- size - 1
  if (!automatic && size < n_basis) {
    conditions$unsuitable(
      "n_basis=", n_basis, " is more than the times determine. Use at most ", size, "."
    )
  }
  to_family <- backsolve(chol(gram[1:size, 1:size]), diag(size))
  values <- plain[, 1:size, drop = FALSE] %*% to_family
  list(size = size, row = row, weights = weights, to_family = to_family, values = values)
}

# A row per subject and a column per frequency. With an intercept the mean curve is taken out
# before averaging, and its coefficients are added back.
project <- function(frequencies, y, intercept = TRUE) {
  average <- function(y) {
    unname(rowsum(frequencies$values * y * frequencies$weights, frequencies$row))
  }
  omega <- average(y)
  if (!intercept) {
    return(omega)
  }
  means <- colMeans(omega)
  spread <- average(y - drop(frequencies$values %*% means))
  spread[, sqrt(colMeans(spread^2)) <= 1e-13 * max(abs(y))] <- 0
  sweep(spread, 2, means, "+")
}
