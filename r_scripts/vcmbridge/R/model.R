# From a model as R users write it to the options of Python's read_panel.

links <- c(gaussian = "identity", binomial = "logit", poisson = "log", "negative-binomial" = "log")

# `sizes` has the unevaluated trials, exposure and weights, which are looked up in `data` and then
# in `caller`. Returns the `options`, and `derived`: the expressions of columns that had to be made.
describe_model <- function(formula, data, subject, time, cluster, reading, family, sizes, caller) {
  if (!is.data.frame(data)) refuse("data must be a data frame.", kind = "DataError")
  formula <- stats::as.formula(formula)
  if (length(formula) < 3) refuse("The formula needs a response, as in y ~ a + b.")
  written <- list(trials = trials_of(formula[[2]]), exposure = exposure_of(formula[[3]]))
  written <- Filter(Negate(is.null), written)
  sizes <- Filter(Negate(is.null), sizes)
  for (role in intersect(names(written), names(sizes))) {
    refuse("The formula gives the ", role, " already. Leave out the argument ", role, ".")
  }
  if (!is.null(written$trials)) formula[[2]] <- formula[[2]][[2]]
  formula[[3]] <- Reduce(function(a, b) call("+", a, b), without_offsets(formula[[3]]))

  roles <- list(
    formula = deparse1(formula), response = all.vars(formula[[2]])[1], subject = subject,
    time = time, cluster = cluster, family = family_name(family)
  )
  columns <- size_columns(c(sizes, written), data, caller)
  roles <- c(Filter(Negate(is.null), roles), columns$names)
  # As in glm(), the dot of a formula does not stand for the failures or the offset.
  spent <- unlist(lapply(written, all.vars))
  spent <- setdiff(intersect(spent, names(data)), c(all.vars(formula), unlist(roles)))
  if ("." %in% all.vars(formula) && length(spent) > 0) reading$exclude <- c(reading$exclude, spent)
  list(options = c(list(path = columns$data), roles, reading), derived = columns$derived)
}

# The `names` of the sizes' columns by role, and `data` with those that had to be `derived`.
size_columns <- function(sizes, data, caller) {
  found <- list(names = list(), derived = list(), data = data)
  for (role in names(sizes)) {
    code <- sizes[[role]]
    is_column <- is.name(code) && as.character(code) %in% names(data)
    value <- if (is_column) as.character(code) else eval(code, data, caller)
    if (is.null(value) || is.character(value)) {
      found$names[[role]] <- value
      next
    }
    if (length(value) != nrow(data)) {
      refuse(role, " must name a column, or have a value for each row of data.", kind = "DataError")
    }
    name <- found$names[[role]] <- paste0("(", role, ")")
    found$data[[name]] <- value
    found$derived[[name]] <- code
  }
  found
}

# New rows with the columns that describe_model() made, where they have what those are made of.
with_derived <- function(data, derived) {
  for (name in names(derived)) {
    used <- all.vars(derived[[name]])
    if (length(used) > 0 && all(used %in% names(data))) {
      data[[name]] <- eval(derived[[name]], data, globalenv())
    }
  }
  data
}

is_call_to <- function(code, name) is.call(code) && identical(code[[1]], as.name(name))

# Of cbind(successes, failures).
trials_of <- function(response) {
  if (!is_call_to(response, "cbind")) {
    return(NULL)
  }
  if (length(response) != 3 || !is.name(response[[2]])) {
    refuse("Write a binomial response as cbind(successes, failures), with a column first.")
  }
  failures <- response[[3]]
  is_remainder <- is_call_to(failures, "-") && identical(as.list(failures)[3], list(response[[2]]))
  if (is_remainder) failures[[2]] else call("+", response[[2]], failures)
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

without_offsets <- function(terms) {
  kept <- Filter(function(term) !is_call_to(term, "offset"), summands(terms))
  if (length(kept) > 0) kept else list(1)
}

# Of offset(log(days)), or any other offset on the scale of the log.
exposure_of <- function(terms) {
  exposures <- lapply(Filter(function(term) is_call_to(term, "offset"), summands(terms)), \(term) {
    offset <- term[[2]]
    if (is_call_to(offset, "log") && length(offset) == 2) offset[[2]] else call("exp", offset)
  })
  Reduce(function(a, b) call("*", a, b), exposures)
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
