# The rival packages' priors and tolerances are fixed numbers, so they get a response and
# covariates in standard units, under names of our own, and their curves are carried back.

expanded <- new.env()
sys.source("lib/expanded.R", expanded)
conditions <- expanded$conditions
response <- expanded$response
groups <- expanded$groups

# `frame` has a row per visit: y, u, id, cluster, and a column for each of `labels`. `positions` are
# those in data$terms of the intercept and the covariates that vary.
standardise <- function(data) {
  covariates <- expanded$standardised_covariates(data)
  labels <- sprintf("v%d", seq_along(covariates$kept))
  linear <- response$family_of(data) == "gaussian" # a link's scale has no units
  centre <- if (linear) mean(data$y) else 0
  spread <- if (linear) stats::sd(data$y) else 1
  frame <- data.frame(y = (data$y - centre) / spread, u = data$u, id = factor(data$subject))
  frame$cluster <- factor(if (is.null(data$cluster)) data$subject else data$cluster)
  frame[labels] <- covariates$values
  list(
    frame = frame, labels = labels, covariates = covariates, centre = centre, spread = spread,
    positions = c(1, 1 + covariates$kept), terms = data$terms,
    clustered = nlevels(frame$cluster) < nlevels(frame$id) && !groups$include_clusters(data)
  )
}

# From values of the curves, a column for the intercept and each label, to a column for each of the
# user's terms. Rows are times, or times within draws.
in_user_units <- function(values, standard) {
  values <- values * standard$spread
  values[, 1] <- values[, 1] + standard$centre
  expanded$in_user_units(values, standard$covariates, length(standard$terms))
}

# (times x nodes) the matrix that carries values at the nodes to the times along a natural spline.
spline_through <- function(nodes, times) {
  apply(diag(length(nodes)), 2, function(values) stats::splinefun(nodes, values, "natural")(times))
}

# What every one of these packages needs of a panel.
check_panel <- function(data, package, fewest_times) {
  n_times <- length(unique(data$u))
  if (n_times < fewest_times) {
    conditions$unsuitable(
      package, " needs ", fewest_times, " distinct times, and the panel has ", n_times,
      ". Use 'joint'."
    )
  }
  if (max(data$subject) < 3) {
    conditions$unsuitable(package, " needs at least 3 subjects. Use 'projection'.")
  }
  if (all(data$y == data$y[1])) conditions$unsuitable("The response is constant.")
  if (length(expanded$standardised_covariates(data)$kept) == 0) {
    conditions$unsuitable(package, " needs a covariate that varies. Use 'mean-curve'.")
  }
}

# Function-on-scalars regression takes a subjects x times matrix, at least `least_share` filled.
check_grid <- function(data, package, least_share) {
  if (ncol(data$z) > 0) {
    varying <- utils::tail(data$terms, ncol(data$z))
    conditions$unsuitable(
      package, " takes only time-invariant covariates, unlike ", conditions$listing(varying),
      ". Leave those out, or use 'vcbart', 'spikeslabgam' or 'mboost'."
    )
  }
  n_times <- length(unique(data$u))
  n_cells <- n_times * max(data$subject)
  if (length(data$y) < least_share * n_cells) {
    need <- if (least_share < 1) paste0("at least ", 100 * least_share, "% filled") else "complete"
    conditions$unsuitable(
      package, " needs a common grid of times that is ", need, ". This panel has ", length(data$y),
      " visits for ", n_cells, " cells (", max(data$subject), " subjects by ", n_times,
      " distinct times). Use 'vcbart', 'spikeslabgam' or 'mboost', which take any times."
    )
  }
}

# The `times`, the (subjects x times) responses `y` with NA in the gaps, and the subjects' `x`.
wide_layout <- function(standard) {
  frame <- standard$frame
  times <- sort(unique(frame$u))
  y <- matrix(NA_real_, nlevels(frame$id), length(times))
  y[cbind(as.integer(frame$id), match(frame$u, times))] <- frame$y
  list(times = times, y = y, x = standard$covariates$values[!duplicated(frame$id), , drop = FALSE])
}
