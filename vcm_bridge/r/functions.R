# A user's functions other than fit_vcm: generators of panels, and measures of fits.
# The Python half is functions.py.

# nolint start: object_usage_linter. These share the environment of runtime.R.

entries$describe <- function(script, inputs, settings) {
  function() lapply(formals(find_function(script, settings$name)), plain_default)
}

entries$generate <- function(script, inputs, settings) {
  generator <- find_function(script, settings$name)
  load_packages(script$required_packages)
  arguments <- c(list(inputs$seed), inputs$design)
  options <- as.list(script$default_options)
  options[names(inputs$options)] <- inputs$options
  if ("options" %in% names(formals(generator)) && length(options) > 0) arguments$options <- options
  function() tidy_generated(do.call(generator, arguments), inputs$times)
}

entries$measure <- function(script, inputs, settings) {
  measure <- find_function(script, settings$name)
  load_packages(script$required_packages)
  fit <- inputs$fit
  fit$data <- name_columns(fit$data)
  colnames(fit$curves) <- colnames(fit$truth) <- fit$terms
  fit$declared <- as.character(fit$declared)
  if (!is.null(fit$inclusion)) names(fit$inclusion) <- fit$terms
  more <- inputs$more
  if (!is.null(more$fresh)) more$fresh <- name_columns(more$fresh)
  if (!is.null(more$draws)) dimnames(more$draws) <- list(NULL, fit$terms, NULL, NULL)
  function() {
    value <- do.call(measure, c(list(fit), more))
    # A single value's name is mostly a leftover of indexing.
    if (length(value) > 1) as.list(value) else value
  }
}
# nolint end

find_function <- function(script, name) {
  found <- get0(name, script, "function", inherits = FALSE)
  if (is.null(found)) stop("the file defines no function ", sQuote(name, FALSE), call. = FALSE)
  found
}

# An argument's default, if that is one number, text or logical.
plain_default <- function(code) {
  value <- tryCatch(eval(code, baseenv()), error = function(condition) NULL)
  if (is.atomic(value) && length(value) == 1 && !is.na(value)) value
}

# What a generator returned, with its curves evaluated at `times` and the zero ones left out.
tidy_generated <- function(result, times) {
  if (!is.list(result) || !is.data.frame(result[["data"]]) || !is.function(result[["curves"]])) {
    stop("a generator must return list(data = <data frame>, curves = <function>)", call. = FALSE)
  }
  curves <- as.matrix(result$curves(times))
  terms <- colnames(curves)
  if (nrow(curves) != length(times) || length(unique(terms)) != ncol(curves)) {
    stop(
      "curves(times) must give a matrix with a row per time, and a named column per term",
      call. = FALSE
    )
  }
  if (!is.numeric(curves) || !all(is.finite(curves))) {
    stop("curves(times) must be finite at all times from 0 to 1", call. = FALSE)
  }
  used <- colSums(curves != 0) > 0
  columns <- do.call(data.frame, c(result$data, check.names = FALSE))
  result$data <- as.list(columns)
  result$curves <- curves[, used, drop = FALSE]
  result["parameters"] <- list(Filter(Negate(is.null), as.list(result[["parameters"]])))
  factors <- lapply(Filter(is.factor, columns), levels)
  list(given = result, terms = as.character(terms), used = used, factors = factors)
}
