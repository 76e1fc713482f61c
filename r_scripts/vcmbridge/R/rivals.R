# An R function as a method, a generator or a measure: it is packed with what it uses, and run in a
# process of its own.

# `methods` as Python takes them. Names are labels, and list("mgcv", select = TRUE) has options.
method_entries <- function(methods, folder) {
  if (is.null(methods)) {
    return(NULL)
  }
  if (is.function(methods)) methods <- list(methods)
  labels <- if (is.null(names(methods))) character(length(methods)) else names(methods)
  unname(Map(function(entry, label, number) {
    if (!is.list(entry)) entry <- list(entry)
    name <- method_name(entry[[1]], paste0("function-", number), folder)
    options <- named_options(entry[-1], folder)
    is_sweep <- names(options) == "sweep" & is.list(options[["sweep"]])
    c(list(method = name, label = label, options = options[!is_sweep]), options[is_sweep])
  }, methods, labels, seq_along(methods)))
}

method_name <- function(method, name, folder) {
  if (is.function(method)) function_file(method, "fit_vcm", name, folder) else method
}

# The keys of a spec, with "file.R:function" for its generator and measures that are functions.
with_function_files <- function(spec, folder) {
  as_name <- function(one, role) {
    if (!is.function(one)) {
      return(one)
    }
    dir.create(own <- tempfile(role, folder))
    paste0(function_file(one, role, role, own), ":", role)
  }
  spec[["generator"]] <- as_name(spec[["generator"]], "generator")
  measures <- spec[["measures"]]
  if (is.function(measures)) measures <- list(measure = measures)
  if (is.list(measures)) {
    spec[["measures"]] <- lapply(measures, function(one) {
      if (!is.list(one)) {
        return(as_name(one, "measure"))
      }
      if (is.null(names(one)) || !nzchar(names(one)[1])) names(one)[1] <- "function"
      lapply(one, as_name, "measure")
    })
  }
  blocks <- spec[["scenarios"]]
  if (is.list(blocks)) spec$scenarios <- lapply(blocks, with_function_files, folder)
  spec
}

# A function becomes an R file that defines it as `role`, so that it is timed, stopped and isolated
# like any baseline.
function_file <- function(code, role, name, folder) {
  bundle <- file.path(folder, paste0(name, ".rds"))
  saveRDS(c(list(code = code), needs_of(code)), bundle)
  path <- file.path(folder, paste0(name, ".R"))
  writeLines(con = path, c(
    paste("#", tools::md5sum(bundle)), # a study's checkpoints go by this file's text
    sprintf("bundle <- readRDS('%s')", basename(bundle)),
    "for (package in bundle$packages) library(package, character.only = TRUE)",
    "list2env(bundle$globals, globalenv())",
    paste(role, "<- bundle$code")
  ))
  path
}

# The global objects and attached packages that a function uses, itself or through others.
needs_of <- function(method) {
  globals <- list()
  packages <- character()
  seen <- list()
  visit <- function(code) {
    if (is.list(code)) lapply(unclass(code), visit)
    if (!is_users(code) || any(vapply(seen, identical, NA, code))) {
      return()
    }
    seen <<- c(seen, code)
    used <- unlist(lapply(c(formals(code), body(code)), all.names))
    for (name in setdiff(used, c(names(formals(code)), "..."))) {
      home <- home_of(name, environment(code))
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

is_users <- function(code) typeof(code) == "closure" && !isNamespace(topenv(environment(code)))

home_of <- function(name, place) {
  is_here <- identical(place, emptyenv()) || exists(name, place, inherits = FALSE)
  if (is_here) place else home_of(name, parent.env(place))
}
