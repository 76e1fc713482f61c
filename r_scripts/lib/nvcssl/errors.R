# Within-subject correlation R of the errors. Each structure is a list of
#   precision  the product of R's inverse with an N-vector or a matrix of N rows;
#   centring   the unit vector of ones carried back through the symmetric whitening, R^(-1/2) 1 /
#              sqrt(N), so that the whitened and centred data have the form precision - centring^2;
#   log_det    log |R|.

independent <- function(model) {
  n_visits <- length(model$y)
  list(precision = identity, centring = rep(1 / sqrt(n_visits), n_visits), log_det = 0)
}

compound_symmetric <- function(model, rho) {
  counts <- tabulate(model$subject)
  largest <- 1 + (counts - 1) * rho
  precision <- function(values) {
    sums <- rowsum(values, model$subject, reorder = FALSE) * (rho / largest)
    (values - as.vector(sums[model$subject, ])) / (1 - rho)
  }
  list(
    precision = precision,
    centring = 1 / sqrt(largest[model$subject] * length(model$y)),
    log_det = sum(log(largest) + (counts - 1) * log(1 - rho))
  )
}

# Correlation rho^(lag / lag_unit). The process is Markov, so its precision is tridiagonal.
autoregressive <- function(model, rho, lag_unit) {
  n_visits <- length(model$y)
  link <- c(0, ifelse(diff(model$subject) == 0, rho^(diff(model$time) / lag_unit), 0))
  innovation <- pmax(1 - link^2, .Machine$double.eps)
  before <- c(1, seq_len(n_visits - 1))
  after <- c(seq_len(n_visits)[-1], 1)
  precision <- function(values) {
    shift <- function(v, rows) if (is.matrix(v)) v[rows, , drop = FALSE] else v[rows]
    scaled <- (values - link * shift(values, before)) / innovation
    scaled - shift(link * scaled, after)
  }
  times <- split(model$time / lag_unit, model$subject)
  roots <- lapply(if (model$common) times[1] else times, root_times_ones, rho = rho)
  centring <- precision(rep_len(unlist(roots, use.names = FALSE), n_visits)) / sqrt(n_visits)
  list(precision = precision, centring = centring, log_det = sum(log(innovation)))
}

# R^(1/2) 1 for one subject: unlike the inverse root, it is stable where visits nearly coincide.
root_times_ones <- function(times, rho) {
  parts <- eigen(rho^abs(outer(times, times, "-")), symmetric = TRUE)
  parts$vectors %*% (sqrt(pmax(parts$values, 0)) * colSums(parts$vectors))
}

# The median gap between a subject's neighbouring visits: on an even grid, its step.
typical_gap <- function(model) {
  gaps <- diff(model$time)[diff(model$subject) == 0]
  if (length(gaps) > 0) stats::median(gaps) else 1
}
