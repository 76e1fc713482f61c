# The rest of what R asks of a model: its data, covariance and tests, and broom's views of it.

# One of the tasks of vcm_bridge/api/r_models.py. `rows` is a data frame of visits.
about_fit <- function(fit, task, ..., rows) {
  check_fit(fit)
  arguments <- list(fit = python_of(fit), ...)
  has_rows <- !missing(rows)
  run_task(task, function(folder) {
    if (has_rows && !is.null(rows)) {
      rows <- with_derived(as.data.frame(rows, check.names = FALSE), about(fit)$derived)
      rows <- for_python(rows, folder, "frame")
    }
    c(arguments, if (has_rows) list(rows = rows))
  })
}

# What effects, bands and tests rest on. A fit that an earlier release stored does not say.
estimate_of <- function(about) c(about$estimate, "unshrunken estimate")[1]

# The answer to a task without arguments, which is asked once.
remembered <- function(fit, task) {
  store <- attr(fit, "store")
  if (is.null(store$answers[[task]])) store$answers[[task]] <- about_fit(fit, task)
  store$answers[[task]]
}

model.frame.vcm_fit <- function(formula, ...) {
  data <- remembered(formula, "data")
  for (name in names(data$levels)) {
    data$table[[name]] <- factor(data$table[[name]], data$levels[[name]])
  }
  data$table
}

vcov.vcm_fit <- function(object, ...) {
  terms <- names(coef.vcm_fit(object))
  values <- about_fit(object, "effect_covariance", names = listed(terms))$value
  matrix(values, length(terms), dimnames = list(terms, terms))
}

anova.vcm_fit <- function(object, ..., hypothesis = c("zero", "constant")) {
  if (any(vapply(list(...), inherits, NA, "vcm_fit"))) {
    refuse("anova() tests the terms of one fit. Compare fits with loo::loo() or vcm_compare().")
  }
  refuse_extras(...)
  hypothesis <- match.arg(hypothesis)
  units <- about(object)$units
  p_values <- about_fit(object, "tests", hypothesis = hypothesis)$value
  table <- data.frame(lengths(units), p_values, row.names = names(units))
  null <- c(zero = "no effect at any time", constant = "an effect that is constant in time")
  heading <- c(
    paste0("Tests of ", null[[hypothesis]], ", each term given the others"),
    paste0("From the ", estimate_of(about(object)), "s. Df counts a term's curves.\n")
  )
  structure(table, names = c("Df", "Pr(>F)"), heading = heading, class = c("anova", "data.frame"))
}

refuse_likelihood <- function(object, ..., k = 2) {
  refuse(
    "A fit has no maximised likelihood and no count of parameters, and so no AIC or BIC. ",
    "loo::loo(fit) serves instead: its looic is on the scale of AIC, and loo::loo_compare() ranks ",
    "fits. For a method without draws, vcm_compare() scores held-out subjects.",
    kind = "InferenceError"
  )
}

glance_fit <- function(x, ...) {
  overview <- remembered(x, "overview")
  deviations <- stats::setNames(sqrt(overview$variances$variance), overview$variances$grouping)
  data.frame(
    method = x$method, family = about(x)$family, nobs = nobs.vcm_fit(x),
    n.subjects = as.integer(overview$n_subjects), n.terms = nrow(x$terms) - 1L,
    n.selected = length(x$selected), sd.subject = deviations[["subject"]],
    sigma = if (nzchar(about(x)$scale)) NA_real_ else deviations[["noise"]],
    converged = c(overview$converged, NA)[1], n.checks.failed = length(overview$checks)
  )
}

# The columns are those of broom.mixed: .fitted has the subjects' own curves, and .fixed has not.
augment_fit <- function(x, data = model.frame.vcm_fit(x), newdata = NULL, ...) {
  refuse_extras(...)
  if (!is.null(newdata)) {
    newdata$.fitted <- unname(predict.vcm_fit(x, newdata, subjects = TRUE))
    newdata$.fixed <- unname(predict.vcm_fit(x, newdata, type = "response"))
    return(newdata)
  }
  visits <- visits_of(x)
  if (nrow(data) != nrow(visits)) {
    refuse(
      "data has ", nrow(data), " rows, and the fit used ", nrow(visits), ". Give those rows, or ",
      "give any others as newdata.",
      kind = "DataError"
    )
  }
  data[c(".fitted", ".resid", ".fixed", ".std.resid")] <- list(
    visits$fitted, visits$response - visits$fitted, visits$population, visits$standardised
  )
  data
}
