# Values on their way to Python and back. The other half is vcm_bridge/api/r_values.py.

# Do one task in Python. `make_arguments` is given a folder for files, and `finish` the answer and
# that folder, which lasts no longer than this call.
run_task <- function(task, make_arguments, finish = function(parts, folder) parts) {
  module <- python_half()
  folder <- tempfile("vcm-bridge-")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  arguments <- make_arguments(folder)
  reply <- module$answer(task, arguments, libraries)
  for (text in reply$warnings) warn(text)
  if (!is.null(reply$error)) refuse(reply$error, kind = reply$kind)
  parts <- from_python(reply$value)
  parts$python <- reply$python
  finish(parts, folder)
}

refuse <- function(..., kind = "OptionError") {
  stop(errorCondition(paste0(...), class = c(kind, "VcmError")))
}

warn <- function(...) warning(warningCondition(paste0(...), class = "VcmWarning"))

# A method's `...` must not swallow an argument that it would ignore, such as re.form.
refuse_extras <- function(...) {
  if (...length() > 0) {
    given <- toString(sQuote(Filter(nzchar, ...names()), FALSE))
    refuse("This method does not take the argument ", given, ". See its help page.")
  }
}

named_options <- function(given, folder) {
  if (sum(nzchar(names(given))) < length(given)) refuse("Name every option.")
  given <- Filter(Negate(is.null), given)
  values <- lapply(seq_along(given), function(k) for_python(given[[k]], folder, names(given)[k]))
  stats::setNames(values, as.character(names(given)))
}

# What reticulate converts without NumPy. A data frame travels as a file. Messages place rows by
# that file's name, so it is called as the user's argument is, and not as Python's `option`.
for_python <- function(value, folder, option = "data") {
  if (is.data.frame(value)) {
    arguments <- c(path = "data", panel = "newdata", frame = "newdata")
    dir.create(folder <- tempfile("table-", folder))
    path <- file.path(folder, if (option %in% names(arguments)) arguments[[option]] else option)
    saveRDS(value, path, compress = FALSE)
    return(path)
  }
  if (is.function(value)) {
    refuse("An R function can be a method, but no other option. A generator must be in Python.")
  }
  if (is.factor(value) || inherits(value, c("Date", "POSIXt"))) value <- as.character(value)
  if (is.list(value) || !is.null(names(value))) lapply(value, for_python, folder) else c(value)
}

# A sequence, which a single value would not be to reticulate.
listed <- function(values) if (!is.null(values)) as.list(unname(for_python(values)))

from_python <- function(value) {
  switch(value$type,
    null = NULL,
    list = stats::setNames(lapply(value$items, from_python), as.character(value$names)),
    frame = {
      table <- list2DF(stats::setNames(lapply(value$items, as_vector), as.character(value$names)))
      attributes(table) <- c(from_python(value$attributes), attributes(table))
      table
    },
    as_vector(value)
  )
}

as_vector <- function(value) {
  values <- as.vector(value$values, if (value$type == "time") "double" else value$type)
  values[as.integer(value$missing) + 1] <- NA
  if (value$type == "time") {
    whole_days <- all(values %% 86400 == 0, na.rm = TRUE)
    values <- if (whole_days) .Date(values / 86400) else .POSIXct(values, "UTC")
  }
  if (length(value$dim) > 1) dim(values) <- value$dim
  if (length(value$names) > 0) names(values) <- value$names
  values
}

# A table whose first column labels the rows of the others.
as_labelled_matrix <- function(table) {
  values <- as.matrix(table[-1])
  rownames(values) <- as.character(table[[1]])
  values
}
