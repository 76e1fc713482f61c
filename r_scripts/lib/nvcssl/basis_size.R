# The choice among several numbers of splines, on the shared folds.

conditions <- new.env()
sys.source("lib/conditions.R", conditions)

# fit(data, options) at the size in options$n_basis that best predicts held-out subjects. Sizes are
# tried in rising order, until one fails to lower the error.
fit_best_size <- function(data, options, fit) {
  for (size in options$n_basis) conditions$check_count(list(n_basis = size), "n_basis", least = 4)
  best <- list(error = Inf)
  for (size in unique(pmin(sort(options$n_basis), max(4, length(unique(data$time)))))) {
    options$n_basis <- size
    error <- held_out_error(data, options, fit)
    if (error >= best$error) break
    best <- list(error = error, options = options)
  }
  result <- fit(data, best$options)
  result$details$cv_error <- best$error
  result
}

held_out_error <- function(data, options, fit) {
  if (!is.null(options$bands)) options$bands <- FALSE
  columns <- cbind(1, data$x[data$subject, , drop = FALSE], data$z)
  errors <- lapply(unique(data$folds), function(fold) {
    held <- data$folds == fold
    training <- take_visits(data, !held)
    training$grid <- data$time[held]
    curves <- suppressWarnings(fit(training, options))$curves
    data$y[held] - rowSums(curves * columns[held, , drop = FALSE])
  })
  mean(unlist(errors)^2)
}

take_visits <- function(data, rows) {
  subjects <- unique(data$subject[rows])
  list(
    y = data$y[rows], time = data$time[rows], subject = match(data$subject[rows], subjects),
    x = data$x[subjects, , drop = FALSE], z = data$z[rows, , drop = FALSE], terms = data$terms
  )
}
