# A formula's terms as the variables of a package that has smooths of its own. A natural spline with
# a smooth's knots spans just the panel's columns, so the package's fit can be told in those.

# A smooth counts once, however many columns it has.
count_covariates <- function(data, n_columns) {
  n_columns - sum(vapply(data$smooths, \(smooth) length(smooth$columns) - 1, 0))
}

# `variables` has a row per visit, under names of our own. Among them, `curves` name the plain
# columns whose effects change with time, `constants` the other plain ones, and `smooths` the rest.
# `owners` names the variable of each standardised covariate. `probes` are rows of the variables,
# and `to_curves` takes a fit's values there to the intercept and the covariates' coefficients.
model_terms <- function(data, covariates, fewest_values = 3) {
  owners <- sprintf("v%d", seq_along(covariates$kept))
  variables <- stats::setNames(as.data.frame(covariates$values), owners)
  smooths <- lapply(data$smooths, standard_smooth, data, covariates)
  smooths <- Filter(\(smooth) can_smooth(smooth, covariates, fewest_values), smooths)
  names(smooths) <- sprintf("w%d", seq_along(smooths))
  # The first probe is a base, and each other one moves a single term from it.
  columns <- rbind(0, diag(length(owners)))
  places <- list()
  for (label in names(smooths)) {
    smooth <- smooths[[label]]
    smooths[[label]]$label <- label
    rows <- replace(rep(1, nrow(columns)), 1 + smooth$columns, 1 + seq_along(smooth$columns))
    columns[, smooth$columns] <- smooth$at_places[rows, ]
    places[[label]] <- smooth$places[rows]
    variables[[label]] <- smooth$values
    owners[setdiff(smooth$columns, smooth$step)] <- label
  }
  probes <- stats::setNames(data.frame(columns), names(variables)[seq_along(owners)])
  probes[names(places)] <- places
  plain <- !owners %in% names(smooths)
  constant <- (1 + covariates$kept) %in% data$constant
  used <- c(owners[plain], names(smooths))
  list(
    variables = variables[used], owners = owners, curves = owners[plain & !constant],
    constants = owners[plain & constant], smooths = smooths, probes = probes[used],
    knots = if (length(smooths) > 0) lapply(smooths, `[[`, "knots"),
    to_curves = solve(cbind(1, columns))
  )
}

# In standard units, with its columns' places among the standardised covariates.
standard_smooth <- function(smooth, data, covariates) {
  columns <- match(smooth$columns - 1, covariates$kept)
  standard <- function(values) (values - mean(smooth$values)) / stats::sd(smooth$values)
  centred <- sweep(smooth$at_knots, 2, covariates$centre[columns])
  list(
    term = smooth$term, columns = columns, step = match(smooth$step - 1, covariates$kept),
    values = standard(smooth$values), knots = standard(smooth$knots),
    places = standard(rep_len(smooth$knots, nrow(centred))),
    at_places = sweep(centred, 2, covariates$scale[columns], "/"),
    constant = all(smooth$columns %in% data$constant)
  )
}

# Some of the subjects may have too few values for a smooth. Its columns then stay plain ones.
can_smooth <- function(smooth, covariates, fewest_values) {
  !anyNA(smooth$columns) && nrow(smooth$at_places) == length(smooth$columns) + 1 &&
    length(unique(smooth$values)) >= max(fewest_values, length(smooth$knots)) &&
    qr(covariates$values[, smooth$columns])$rank == length(smooth$columns)
}
