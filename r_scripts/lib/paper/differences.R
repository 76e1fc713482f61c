# Neighbouring visits, their whitened differences, and the explicit design on them.

series <- new.env()
sys.source("lib/paper/series.R", series)

# The later visit of each kept pair. By default set A on a common grid, else B, within twice the
# median gap.
neighbours <- function(data, kind = NULL, bandwidth = NULL) {
  schedules <- split(data$time, data$subject)
  common <- length(schedules) > 1 && length(unique(schedules)) == 1
  if (is.null(kind)) kind <- if (common) "A" else "B"
  visit <- sequence(lengths(schedules))
  later <- which(visit > 1)
  gaps <- data$time[later] - data$time[later - 1]
  if (is.null(bandwidth)) bandwidth <- 2 * stats::median(gaps)
  later <- later[gaps < bandwidth * (1 - 1e-7) & (kind == "B" | visit[later] %% 2 == 0)]
  if (length(later) == 0) {
    series$conditions$unsuitable("No pair of visits is closer than the bandwidth. Raise it.")
  }
  list(kind = kind, bandwidth = bandwidth, later = later)
}

# Differences of the columns of `values`. In set B the errors of an unbroken run have covariance
# tridiagonal (2, -1), and the run is whitened by that matrix's Cholesky factor.
difference <- function(pairs, values) {
  values <- as.matrix(values)
  rows <- values[pairs$later, , drop = FALSE] - values[pairs$later - 1, , drop = FALSE]
  if (pairs$kind == "A") {
    return(rows)
  }
  for (run in split(seq_along(pairs$later), cumsum(c(TRUE, diff(pairs$later) > 1)))) {
    covariance <- stats::toeplitz(c(2, -1, numeric(length(run)))[seq_along(run)])
    rows[run, ] <- forwardsolve(t(chol(covariance)), rows[run, , drop = FALSE])
  }
  rows
}

# Column (k - 1) q + j holds the differences of phi_k(t) z_j(t), for the frequencies k asked for.
differenced_design <- function(pairs, z, u, frequencies, family = series$bases$fourier_basis) {
  basis <- family(u, max(frequencies))
  do.call(cbind, lapply(frequencies, function(k) difference(pairs, z * basis[, k])))
}

# The unpenalised columns that stand for the mean curve: a trend, and waves while rows allow.
differenced_mean <- function(pairs, u, max_basis, family = series$bases$fourier_basis) {
  size <- min(max_basis, max(1, length(pairs$later) %/% 10))
  difference(pairs, cbind(u, family(u, size)[, -1]))
}
