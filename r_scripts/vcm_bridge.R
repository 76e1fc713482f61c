# vcm-bridge from R, over reticulate: a formula and a data frame go in, and data frames come back.
# Load it with source(reticulate::import("vcm_bridge")$r_file()).
#
# Arguments that the functions share:
#   formula        The response and the covariates. Each gets a curve in time, beside an intercept
#                  curve and a random curve per subject, so the formula names none of those.
#   data           A data frame with a row per visit.
#   subject, time  The names of those columns.
#   cluster        The name of a column that groups subjects who are not independent.
#   reading        Further options of Python's read_panel, as list(missing = "drop").
# A method is a name, the path of an .R file, or a function(data, options) like such a file's
# fit_vcm. Each result also has `python`, the Python object behind it.

# Fit one method, whose options and `seed` go in `...`. Returns `curves`, `bands` and `terms`.
# Curves and bands are given at `times`. Bands are made for `terms`; by default for the first 20
# that were selected.
vcm_fit <- function(formula, data, subject, time, method = "joint", ..., cluster = NULL,
                    reading = list(), times = NULL, terms = NULL, level = 0.95,
                    kind = "simultaneous") {
  .vcm_run("fit", function(folder) {
    listed <- function(values) if (!is.null(values)) as.list(unname(.vcm_plain(values)))
    list(
      data = .vcm_panel(formula, data, subject, time, cluster, reading, folder),
      method = .vcm_method(method, "function", folder),
      options = .vcm_options(list(...), folder),
      bands = list(
        times = listed(times), terms = listed(terms), level = level, kind = kind, most = 20
      )
    )
  })
}

# The population's curves at each row of `newdata`, from a result of vcm_fit.
vcm_predict <- function(fit, newdata) {
  arguments <- function(folder) list(fit = fit$python, path = .vcm_plain(newdata, folder))
  as.numeric(.vcm_run("predict", arguments)$prediction)
}

# Score methods on held-out subjects. `methods` is a vector or list, whose names are labels; a
# method with options is list("mgcv", select = TRUE). `...` goes to Python's compare, and `out`
# names a folder for the report. Returns `scores`, `differences`, `curves` and `terms`.
vcm_compare <- function(formula, data, subject, time, methods = NULL, ..., cluster = NULL,
                        reading = list(), out = NULL) {
  options <- list(..., out = out)
  .vcm_judge("compare", methods, options, formula, data, subject, time, cluster, reading)
}

# Try methods on responses simulated for these very subjects and times, where the truth is known.
# `...` goes to Python's rehearse. Returns `summary` and `replicates`.
vcm_rehearse <- function(formula, data, subject, time, methods = NULL, ..., cluster = NULL,
                         reading = list(), out = NULL) {
  options <- list(..., out = out)
  .vcm_judge("rehearse", methods, options, formula, data, subject, time, cluster, reading)
}

# The helpers. Their names begin with a dot, which keeps them out of ls().

# `make_arguments` is given a folder for files, which lasts as long as the task.
.vcm_run <- function(task, make_arguments) {
  folder <- tempfile("vcm-bridge-")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  arguments <- make_arguments(folder)
  reply <- reticulate::import("vcm_bridge.api.from_r")$answer(task, arguments, libraries)
  for (text in reply$warnings) warning(text, call. = FALSE)
  if (!is.null(reply$error)) stop(errorCondition(reply$error, class = c(reply$kind, "VcmError")))
  lapply(reply$value, function(part) if (is.list(part)) .vcm_as_frame(part$columns) else part)
}

.vcm_judge <- function(task, methods, given, ...) {
  .vcm_run(task, function(folder) {
    if (is.function(methods)) methods <- list(methods)
    labels <- if (is.null(names(methods))) character(length(methods)) else names(methods)
    entries <- unname(Map(function(entry, label, number) {
      if (!is.list(entry)) entry <- list(entry)
      name <- .vcm_method(entry[[1]], paste0("function-", number), folder)
      list(method = name, label = label, options = .vcm_options(entry[-1], folder))
    }, methods, labels, seq_along(methods)))
    entries <- if (!is.null(methods)) entries
    data <- .vcm_panel(..., folder)
    list(data = data, methods = entries, options = .vcm_options(given, folder))
  })
}

.vcm_panel <- function(formula, data, subject, time, cluster, reading, folder) {
  if (!is.data.frame(data)) stop("data must be a data frame.", call. = FALSE)
  formula <- stats::as.formula(formula)
  if (length(formula) < 3) stop("The formula needs a response, as in y ~ a + b.", call. = FALSE)
  roles <- list(
    path = data, formula = deparse1(formula), response = all.vars(formula[[2]])[1],
    subject = subject, time = time, cluster = cluster
  )
  .vcm_options(c(roles, reading), folder)
}

.vcm_options <- function(given, folder) {
  if (sum(nzchar(names(given))) < length(given)) stop("Name every option.", call. = FALSE)
  given <- Filter(Negate(is.null), given)
  stats::setNames(lapply(given, .vcm_plain, folder), as.character(names(given)))
}

# What reticulate converts without NumPy. A data frame travels as a file.
.vcm_plain <- function(value, folder) {
  if (is.data.frame(value)) {
    path <- tempfile("data-", folder, ".rds")
    saveRDS(value, path, compress = FALSE)
    return(path)
  }
  if (is.factor(value) || inherits(value, c("Date", "POSIXt"))) value <- as.character(value)
  if (is.list(value) || !is.null(names(value))) lapply(value, .vcm_plain, folder) else c(value)
}

.vcm_as_frame <- function(columns) {
  list2DF(lapply(columns, function(column) {
    values <- as.vector(column$values, if (column$type == "time") "double" else column$type)
    values[as.logical(column$missing)] <- NA
    if (column$type != "time") {
      return(values)
    }
    if (all(values %% 86400 == 0, na.rm = TRUE)) .Date(values / 86400) else .POSIXct(values, "UTC")
  }))
}

# A function becomes an R file, so that it is timed, stopped and isolated like any baseline.
.vcm_method <- function(method, name, folder) {
  if (!is.function(method)) {
    return(method)
  }
  bundle <- file.path(folder, paste0(name, ".rds"))
  saveRDS(c(list(fit_vcm = method), .vcm_needs(method)), bundle)
  path <- file.path(folder, paste0(name, ".R"))
  writeLines(con = path, c(
    paste("#", tools::md5sum(bundle)), # a study's checkpoints go by this file's text
    sprintf("bundle <- readRDS('%s')", basename(bundle)),
    "for (package in bundle$packages) library(package, character.only = TRUE)",
    "list2env(bundle$globals, globalenv())",
    "fit_vcm <- bundle$fit_vcm"
  ))
  path
}

# The global objects and attached packages that a function uses, itself or through others.
.vcm_needs <- function(method) {
  globals <- list()
  packages <- character()
  seen <- list()
  visit <- function(code) {
    if (is.list(code)) lapply(unclass(code), visit)
    if (!.vcm_is_users(code) || any(vapply(seen, identical, NA, code))) {
      return()
    }
    seen <<- c(seen, code)
    used <- unlist(lapply(c(formals(code), body(code)), all.names))
    for (name in setdiff(used, c(names(formals(code)), "..."))) {
      home <- .vcm_home_of(name, environment(code))
      label <- environmentName(home)
      if (startsWith(label, "package:")) {
        packages <<- union(packages, substring(label, 9))
      } else if (!label %in% c("base", "R_EmptyEnv")) {
        if (identical(home, globalenv())) globals[name] <<- list(home[[name]])
        visit(try(home[[name]], silent = TRUE))
      }
    }
  }
  visit(method)
  list(globals = globals, packages = rev(intersect(.packages(), packages)))
}

.vcm_is_users <- function(code) typeof(code) == "closure" && !isNamespace(topenv(environment(code)))

.vcm_home_of <- function(name, place) {
  is_here <- identical(place, emptyenv()) || exists(name, place, inherits = FALSE)
  if (is_here) place else .vcm_home_of(name, parent.env(place))
}
