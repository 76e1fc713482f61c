# From a model as R users write it to the options of Python's read_panel.

links <- c(gaussian = "identity", binomial = "logit", poisson = "log", "negative-binomial" = "log")

# The arguments that may name columns without quotes, in the `frame` of vcm_fit() or its like.
unevaluated <- function(frame) {
  roles <- c("trials", "exposure", "offset", "weights", "subset")
  sapply(roles, function(role) do.call(substitute, list(as.name(role), frame)), simplify = FALSE)
}

# `given` has those arguments, which are looked up in `data` and then in `caller`. Returns the
# `options`, and `derived`: the expressions of columns that only R could make.
describe_model <- function(formula, data, subject, time, cluster, reading, family, given,
                           caller, na_action = NULL) {
  if (!is.data.frame(data)) refuse("data must be a data frame.", kind = "DataError")
  formula <- stats::as.formula(formula, caller)
  if (length(formula) < 3) refuse("The formula needs a response, as in y ~ a + b.")
  reading <- with_missing_rule(reading, na_action)
  columns <- new_columns(data, reading, c(subject, time))
  home <- if (is.null(environment(formula))) caller else environment(formula)
  left <- formula_part(formula[[2]], columns, home, is_term = is.name(formula[[2]]))
  terms <- lapply(summands(formula[[3]]), formula_part, columns, home, is_term = TRUE)
  right <- Reduce(function(a, b) call("+", a, b), terms)

  roles <- list(
    formula = as_text(call("~", left, right)), response = all.vars(left)[1], subject = subject,
    time = time, cluster = cluster, family = family_name(family)
  )
  for (role in setdiff(names(given), "subset")) {
    roles[[role]] <- size_text(given[[role]], role, columns, caller)
  }
  reading$filter <- with_subset(reading$filter, given$subset, columns, caller)
  if (!is.null(columns$spare)) reading$exclude <- c(reading$exclude, columns$spare)
  options <- c(list(path = columns$data), Filter(Negate(is.null), roles), reading)
  list(options = options, derived = columns$derived)
}

with_missing_rule <- function(reading, na_action) {
  if (is.null(na_action)) {
    return(reading)
  }
  is_given <- function(name) {
    identical(na_action, name) || identical(na_action, getExportedValue("stats", name))
  }
  name <- Find(is_given, c("na.omit", "na.exclude", "na.fail"))
  if (is.null(name)) {
    refuse("na.action must be na.omit or na.fail. To impute, set reading = list(missing = 'ewma').")
  }
  rule <- if (name == "na.fail") "error" else "drop"
  if (!is.null(reading$missing) && !identical(reading$missing, rule)) {
    refuse("na.action and the option missing in reading disagree. Leave one out.")
  }
  if (name == "na.exclude") {
    warn("na.exclude is taken as na.omit: fitted values and residuals lack the dropped rows.")
  }
  utils::modifyList(reading, list(missing = rule))
}

# The `filter` of the options for reading, which also keeps only the rows of `subset`.
with_subset <- function(filter, subset, columns, caller) {
  chosen <- evaluated(subset, "subset", columns, caller)
  if (is.null(chosen)) {
    return(filter)
  }
  rows <- stats::setNames(seq_len(nrow(columns$data)), rownames(columns$data))
  if (!is.logical(chosen)) {
    picked <- tryCatch(rows[chosen], error = function(condition) NA)
    if (anyNA(picked) || anyDuplicated(picked)) {
      refuse("subset must be a condition, or name rows of data, each once.", kind = "DataError")
    }
    chosen <- rows %in% picked
  }
  if (length(chosen) == 1) chosen <- rep(chosen, length(rows))
  name <- add_column(columns, subset, chosen, "subset")
  paste(c(sprintf("(%s)", filter), as_text(name)), collapse = " & ")
}

# By a loop, since a formula may have thousands of terms.
summands <- function(code) {
  found <- list()
  while (is_call_to(code, "+") && length(code) == 3) {
    found[[length(found) + 1]] <- code[[3]]
    code <- code[[2]]
  }
  rev(c(found, code))
}

# From binomial, binomial(), "binomial", mgcv::nb() and the like.
family_name <- function(family) {
  if (is.null(family)) {
    return(NULL)
  }
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(condition) {
      refuse("family needs arguments. For a negative binomial, write \"negative-binomial\".")
    })
  }
  given <- if (is.list(family)) family$family else family
  if (!is.character(given) || length(given) != 1) {
    refuse("family must be a name, a function or its result: \"binomial\", binomial or binomial().")
  }
  is_negative_binomial <- grepl("^(negative.?binomial|negbin|nb$|nbinom2$)", tolower(given))
  name <- if (is_negative_binomial) "negative-binomial" else tolower(given)
  if (!name %in% names(links)) {
    refuse(
      "The family ", sQuote(given, FALSE), " is not available. Choose from ",
      toString(sQuote(names(links), FALSE)), "; the last is for overdispersed counts."
    )
  }
  if (is.list(family) && !identical(family$link, links[[name]])) {
    refuse("The ", name, " family has the ", links[[name]], " link here, not ", family$link, ".")
  }
  if (grepl("[(][0-9]", given)) warn("The dispersion is estimated; the theta given is not used.")
  name
}
