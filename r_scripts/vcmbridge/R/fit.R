# Fitting one model, and asking questions of the fit.

vcm_fit <- function(formula, data, subject, time, method = "joint", ..., family = NULL,
                    trials = NULL, exposure = NULL, weights = NULL, cluster = NULL,
                    reading = list(), times = NULL, terms = NULL, level = 0.95,
                    kind = "simultaneous", offset = NULL, subset = NULL,
                    na.action = NULL) { # nolint: object_name_linter. It is R's own name.
  call <- match.call()
  given <- unevaluated(environment())
  model <- describe_model(
    formula, data, subject, time, cluster, reading, family, given, parent.frame(), na.action
  )
  options <- list(...)
  make_arguments <- function(folder) {
    list(
      data = named_options(model$options, folder),
      method = method_name(method, "function", folder),
      options = named_options(options, folder),
      bands = band_settings(terms, times, level, kind),
      file = file.path(folder, "model.vcm")
    )
  }
  run_task("fit", make_arguments, function(parts, folder) {
    caveats <- parts$caveats
    parts$caveats <- NULL
    parts$call <- call
    # Without its environment, which saveRDS() would store whole.
    parts$formula <- stats::as.formula(deparse1(stats::as.formula(formula)), globalenv())
    parts$about$derived <- model$derived
    new_result(parts, "vcm_fit", read_bytes(file.path(folder, "model.vcm")), caveats)
  })
}

band_settings <- function(terms, times, level, kind) {
  list(terms = listed(terms), times = listed(times), level = level, kind = kind)
}

check_fit <- function(fit) {
  if (!inherits(fit, "vcm_fit")) refuse("fit must be a result of vcm_fit() or vcm_load().")
}

# Call a method of Python's Fit. `rows` holds its arguments that are data frames of visits.
ask <- function(fit, method, ..., rows = list()) {
  check_fit(fit)
  given <- list(...)
  rows <- lapply(Filter(Negate(is.null), rows), function(table) {
    if (is.list(table) && !is.data.frame(table)) table <- as.data.frame(table, check.names = FALSE)
    if (!is.data.frame(table)) refuse("New rows must be a data frame.", kind = "DataError")
    if (nrow(table) == 0) "" else with_derived(table, about(fit)$derived)
  })
  python <- python_of(fit)
  run_task("ask", function(folder) {
    arguments <- named_options(given, folder)
    list(fit = python, method = method, arguments = arguments, rows = named_options(rows, folder))
  })$value
}

# The terms that names stand for: a factor's name stands for all of its columns.
expand_terms <- function(fit, names) {
  units <- about(fit)$units
  found <- unlist(lapply(names, function(name) if (name %in% names(units)) units[[name]] else name))
  for (name in setdiff(found, fit$terms$term)) {
    known <- toString(sQuote(utils::head(fit$terms$term, 8), FALSE))
    refuse("Unknown term ", sQuote(name, FALSE), ". The first are ", known, ".", kind = "DataError")
  }
  unique(found)
}

vcm_effects <- function(fit, level = 0.95, between = NULL) {
  # summary, coef, confint and tidy ask the same, which takes seconds with thousands of terms.
  check_fit(fit)
  store <- attr(fit, "store")
  question <- list(level, between)
  if (!identical(store$question, question)) {
    store$effects <- ask(fit, "effects", level = level, between = listed(between))
    store$question <- question
  }
  store$effects
}

vcm_discoveries <- function(fit, fdr = 0.1) ask(fit, "discoveries", fdr = fdr)

vcm_test <- function(fit, term, hypothesis = c("zero", "constant", "linear")) {
  found <- ask(fit, "test", term = term, hypothesis = match.arg(hypothesis))
  nulls <- c(zero = "zero at every time", constant = "constant in time", linear = "linear")
  null <- nulls[[found$hypothesis]]
  kind <- if (found$meaning == "credible") "Posterior tail probability" else "Test"
  method <- paste(kind, "of an effect that is", null)
  result <- list(method = method, data.name = toString(found$terms), p.value = found$p_value)
  structure(result, class = "htest")
}

vcm_band <- function(fit, terms, times = NULL, level = 0.95, kind = "simultaneous") {
  check_fit(fit)
  if (!about(fit)$has_bands) {
    refuse("This ", fit$method, " fit has no bands. Use \"joint\".", kind = "InferenceError")
  }
  settings <- band_settings(expand_terms(fit, terms), times, level, kind)
  python <- python_of(fit)
  run_task("bands", function(folder) c(list(fit = python), settings))$value
}

vcm_contrast <- function(fit, weights, times = NULL, level = 0.95, kind = "simultaneous") {
  if (is.null(names(weights)) || anyDuplicated(names(weights))) {
    refuse("Name each weight's term once, as in c(\"Diet[3]\" = 1, \"Diet[2]\" = -1).")
  }
  band <- ask(fit, "contrast", weights = weights, times = listed(times), level = level, kind = kind)
  with_stretches(band)
}

vcm_slope <- function(fit, term, times = NULL, level = 0.95, kind = "simultaneous") {
  with_stretches(ask(fit, "slope", term = term, times = listed(times), level = level, kind = kind))
}

# A band that never leaves zero has a table of stretches too.
with_stretches <- function(band) {
  attr(band, "grows") <- attr(band, "falls") <- NULL # the signs say the same
  if (!is.data.frame(attr(band, "excludes_zero"))) {
    none <- band$time[0]
    attr(band, "excludes_zero") <- data.frame(start = none, end = none, sign = numeric())
  }
  band
}

vcm_diagnostics <- function(fit) ask(fit, "diagnostics")

vcm_variation <- function(fit, times = NULL) ask(fit, "variation", times = listed(times))
