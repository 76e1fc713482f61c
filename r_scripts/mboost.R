# Component-wise boosting by mboost::gamboost: a P-spline per term and a curve per subject, each at
# the package's defaults. The number of steps is tuned by cvrisk on the shared folds.

required_packages <- "mboost"
default_options <- list(step_length = 0.1, max_steps = 3200, subject_effects = TRUE)
uses_clusters <- TRUE
families <- c("gaussian", "binomial", "poisson", "negative-binomial")
takes_weights <- TRUE

units <- new.env()
sys.source("lib/standard_units.R", units)
conditions <- units$conditions

first_steps <- 200
settled_share <- 0.9 # of the steps tried; a best number beyond it calls for more
least_gain <- 1e-3 # unless the last half of the steps lowered the error by less than this share
newton_share <- 0.4 # of Newton's step, at most; a fifth of that at which the loss starts to rise

check_vcm <- function(data, options = default_options) {
  conditions$check_positive(options, "step_length")
  if (options$step_length > 1) conditions$bad_option("step_length must be at most 1.")
  conditions$check_count(options, "max_steps")
  conditions$check_choice(options, "subject_effects", c(TRUE, FALSE))
  units$check_panel(data, "mboost", fewest_times = 5)
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  standard <- units$standardise(data)
  # gamboost looks for its learners on the search path, which other methods must find as it was.
  if (!"mboost" %in% .packages()) {
    attachNamespace("mboost")
    on.exit(detach("package:mboost"))
  }
  groups <- if (options$subject_effects) c("id", if (standard$clustered) "cluster")
  learners <- c(
    "bbs(u)", sprintf("bbs(u, by = %s)", standard$labels),
    sprintf("brandom(%s) %%X%% bbs(u)", groups)
  )
  given <- response_arguments(data, standard$frame)
  boost <- function(step) {
    mboost::gamboost(
      stats::reformulate(learners, "y"), data = given$frame,
      family = given$family, weights = given$weights, offset = given$offset,
      na.action = stats::na.fail, control = mboost::boost_control(mstop = 1, nu = step)
    )
  }
  steps <- step_lengths(data, options$step_length)
  for (step in steps) {
    model <- boost(step)
    errors <- held_out_errors(model, data$folds, given$weights, options$max_steps)
    if (length(steps) == 1 || !overshoots(model, errors)) break
    if (step == min(steps)) warning("Even steps of ", step, " overshoot. Lower step_length.")
  }
  n_steps <- which.min(errors) - 1
  model <- model[n_steps]
  chosen <- if (n_steps > 0) mboost::selected(model) else integer()
  shares <- tabulate(chosen, length(standard$positions)) / max(n_steps, 1)
  curves <- grid_curves(model, shares > 0, standard, data$grid_u)
  curves[, 1] <- curves[, 1] + c(given$level, model$offset)[1]
  list(
    curves = units$in_user_units(curves, standard),
    given_subject = any(chosen > length(standard$positions)),
    details = list(n_steps = n_steps, nu = step, cv_error = min(errors) * standard$spread^2),
    statistics = list(step_share = replace(numeric(length(data$terms)), standard$positions, shares))
  )
}

# The lengths to try in turn, until one does not overshoot. With squared error none can.
step_lengths <- function(data, longest) {
  if (units$response$family_of(data) == "gaussian") {
    return(longest)
  }
  min(longest, newton_share / loss_curvature(data)) / 4^(0:3)
}

# mboost does not divide its gradient by the loss's curvature. That is 1 for a Gaussian response,
# but grows with the trials and the counts, until a step of the usual length overshoots. The largest
# counts do so first, so a count's mean is averaged with itself as the weight.
loss_curvature <- function(data) {
  weights <- units$response$relative_weights(data)
  typical <- function(sizes) sum(weights * sizes * (sizes - 1)) / sum(weights * sizes)
  switch(units$response$family_of(data),
    binomial = (1 + typical(data$trials)) / 4,
    poisson = typical(data$y),
    `negative-binomial` = {
      rates <- stats::ave(data$y, data$subject) / stats::ave(data$exposure, data$subject)
      pilot <- units$response$negative_binomial(data$y, rates * data$exposure, weights)
      1 / (1 / typical(data$y) + pilot$dispersion)
    }
  )
}

# Whether a step raised the training loss, up to well past the best. A negative binomial's curvature
# grows as the fit lowers its dispersion, so it cannot be known beforehand.
overshoots <- function(model, errors) {
  losses <- mboost::risk(model[min(2 * which.min(errors) + 10, length(errors) - 1)])
  any(diff(losses[-1]) > 1e-6 * abs(losses[1]))
}

# An offset takes the place of the constant from which mboost starts, so it has that `level` in it.
# The default Binomial() is on half the log odds, and takes no trials.
response_arguments <- function(data, frame) {
  name <- units$response$family_of(data)
  given <- list(frame = frame, weights = units$response$relative_weights(data))
  if (name == "gaussian") {
    return(c(given, family = mboost::Gaussian()))
  }
  given$level <- units$response$overall_level(data)
  given$offset <- given$level + log(data$exposure)
  if (name == "binomial") given$frame$y <- cbind(data$y, data$trials - data$y)
  given$family <- switch(name,
    binomial = mboost::Binomial(type = "glm"),
    poisson = mboost::Poisson(),
    mboost::NBinomial()
  )
  given
}

# The error after 0, 1, 2, ... steps. The folds' models are kept, and run on until it has turned.
held_out_errors <- function(model, folds, weights, most) {
  weights <- weights * outer(folds, sort(unique(folds)), "!=")
  n_steps <- min(first_steps, most)
  models <- mboost::cvrisk(model, weights, grid = 0:n_steps, papply = lapply, fun = identity)
  repeat {
    errors <- Reduce(`+`, lapply(models, \(one) mboost::risk(one[n_steps]))) / length(folds)
    gain <- 1 - min(errors) / errors[1 + n_steps %/% 2]
    if (which.min(errors) <= settled_share * n_steps || gain < least_gain) break
    if (n_steps == most) {
      warning("The held-out error was still falling after ", most, " steps. Raise max_steps.")
      break
    }
    n_steps <- min(2 * n_steps, most)
  }
  errors
}

# (G x curves) each learner's prediction where its covariate is 1. Beyond the visits it is a line.
grid_curves <- function(model, used, standard, grid) {
  at <- data.frame(u = grid)
  at[standard$labels] <- 1
  curves <- matrix(0, length(grid), length(used))
  for (j in which(used)) curves[, j] <- suppressWarnings(stats::predict(model, at, which = j))
  curves
}
