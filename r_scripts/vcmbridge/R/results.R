# Results outlive the Python session: a fit carries the bytes of its saved file, and a comparison
# or a study the name of its folder. Python's object is made again from those when it is needed.

# `source` is those bytes or that name. `caveats` are said if the object has to be made again.
new_result <- function(parts, class, source, caveats = character()) {
  # With the namespace as its parent, readRDS() loads this package and so its methods.
  store <- new.env(parent = if (isNamespace(topenv())) topenv() else emptyenv())
  list2env(list(python = parts$python, source = source, caveats = caveats), store)
  store$about <- parts$about
  allow_marginaleffects() # also where the package's files were sourced, and not loaded
  parts$about <- NULL
  structure(parts, store = store, class = c(class, "vcm_result"))
}

about <- function(result) attr(result, "store")$about

`$.vcm_result` <- function(x, name) if (name == "python") python_of(x) else NextMethod()

`[[.vcm_result` <- function(x, i, ...) if (identical(i, "python")) python_of(x) else NextMethod()

python_of <- function(result) {
  store <- attr(result, "store")
  python_half()
  if (reticulate::py_is_null_xptr(store$python)) {
    kind <- c(vcm_fit = "Fit", vcm_comparison = "Comparison", vcm_study = "Study")[class(result)]
    store$python <- reopen(unname(kind[!is.na(kind)]), store$source, store$caveats)
  }
  store$python
}

reopen <- function(kind, source, caveats) {
  if (is.null(source) && kind == "Fit") refuse("This fit could not be stored. ", caveats)
  if (is.null(source)) {
    refuse(
      "This result comes from an earlier R session, and has only its tables. To write its report, ",
      "run it again with out = \"folder\"."
    )
  }
  for (text in caveats) warn(text)
  run_task("reopen", function(folder) {
    path <- if (is.raw(source)) file.path(folder, "model.vcm") else source
    if (is.raw(source)) writeBin(source, path)
    list(kind = kind, path = path)
  })$python
}

read_bytes <- function(path) if (file.exists(path)) readBin(path, "raw", file.size(path))

vcm_save <- function(x, path) {
  if (!inherits(x, "vcm_result")) refuse("x must be a fit, a comparison or a study of vcmbridge.")
  for (name in names(about(x)$derived)) {
    warn(
      "Only R can compute ", name, ", and a saved fit runs no code. Give new rows a column of ",
      "that name, or keep the fit with saveRDS()."
    )
  }
  arguments <- list(result = python_of(x), path = path.expand(path))
  invisible(run_task("save", function(folder) arguments)$path)
}

vcm_load <- function(path, times = NULL, terms = NULL, level = 0.95, kind = "simultaneous") {
  path <- path.expand(path)
  bands <- band_settings(terms, times, level, kind)
  parts <- run_task("load", function(folder) list(file = path, bands = bands))
  new_result(parts, "vcm_fit", read_bytes(path))
}
