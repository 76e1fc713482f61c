# Predictions, residuals and random effects.

vcm_predict <- function(fit, newdata) ask(fit, "predict", rows = list(panel = newdata))

predict.vcm_fit <- function(object, newdata = NULL, subjects = NULL, history = NULL,
                            interval = c("none", "prediction"), level = 0.95, type = NULL, ...,
                            se.fit = FALSE) { # nolint: object_name_linter. It is that of glm.
  refuse_extras(...)
  interval <- match.arg(interval)
  needs_subjects <- !is.null(history) || interval == "prediction"
  if (isFALSE(subjects) && needs_subjects) {
    refuse("history and interval are for subjects' own predictions. Set subjects = TRUE.")
  }
  if (!is.null(type)) type <- match.arg(type, c("link", "response"))
  if (isTRUE(subjects) || needs_subjects) {
    if (se.fit) refuse("se.fit is for the population's curves. Use interval = \"prediction\".")
    return(predict_subjects(object, newdata, history, interval, level, type))
  }
  values <- ask(object, "predict", scale = type, rows = list(panel = newdata))
  values <- stats::setNames(values, rownames(newdata))
  if (!se.fit) {
    return(values)
  }
  errors <- about_fit(object, "prediction_errors", scale = c(type, "link")[1], rows = newdata)$value
  list(fit = values, se.fit = stats::setNames(errors, rownames(newdata)))
}

predict_subjects <- function(fit, newdata, history, interval, level, type) {
  if (identical(type, "link") && about(fit)$family != "gaussian") {
    refuse("Subjects' own predictions are mean responses. Set type = \"response\".")
  }
  labels <- rownames(newdata)
  rows <- list(frame = newdata, history = history)
  found <- ask(fit, "predict_subjects", level = level, rows = rows)
  if (interval == "none") {
    return(stats::setNames(found$prediction, labels))
  }
  values <- cbind(fit = found$prediction, lwr = found$lower, upr = found$upper)
  rownames(values) <- labels
  values
}

vcm_checks <- function(fit) ask(fit, "checks")

vcm_variances <- function(fit, level = 0.95) ask(fit, "variances", level = level)

# A row for each visit. The fit has warned already of what does not suit it.
visits_of <- function(fit) suppressWarnings(vcm_diagnostics(fit), "VcmWarning")$visits

fitted.vcm_fit <- function(object, subjects = TRUE, ...) {
  refuse_extras(...)
  visits_of(object)[[if (subjects) "fitted" else "population"]]
}

residuals.vcm_fit <- function(object, type = c("response", "standardised"), subjects = TRUE, ...) {
  refuse_extras(...)
  visits <- visits_of(object)
  if (match.arg(type) == "standardised") {
    return(visits$standardised)
  }
  visits$response - visits[[if (subjects) "fitted" else "population"]]
}

ranef.vcm_fit <- function(object, times = NULL, grouping = NULL, ...) {
  refuse_extras(...)
  if (is.null(times)) times <- about(object)$times
  effects <- ask(object, "random_effects", times = listed(times), grouping = grouping)
  as.data.frame(t(as_labelled_matrix(effects)))
}

vcm_groups <- function(fit, grouping = NULL, level = 0.95) {
  ask(fit, "group_effects", grouping = grouping, level = level)
}

nobs.vcm_fit <- function(object, ...) as.integer(about(object)$n_visits)
