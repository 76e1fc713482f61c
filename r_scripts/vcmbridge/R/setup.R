# Finding the Python side, or installing it.

protocol <- 1 # the PROTOCOL of vcm_bridge/api/from_r.py
session <- new.env(parent = emptyenv())
# R runs this line as it installs the package, in the folder of its source.
installed_from <- dirname(dirname(getwd()))

vcm_setup <- function(python = NULL, source = NULL) {
  if (!is.null(python)) {
    python <- python_in(path.expand(python))
    if (!has_package(python)) refuse_setup(python, " has no vcm-bridge. ", pip_advice(python))
  } else if (!is.null(source) || is.null(find_python())) {
    python <- install_python_side(source)
  }
  python_half(python)
  if (!is.null(python)) remember_python(python)
  python <- reticulate::py_config()$python
  message("vcm-bridge ", reticulate::import("vcm_bridge")$`__version__`, " runs in ", python, ".")
  problem <- run_task("baselines", function(folder) named_options(list()))$problem
  if (!is.null(problem)) message("The native methods work, and the R baselines do not. ", problem)
  invisible(python)
}

vcm_available <- function() !inherits(try(python_half(), silent = TRUE), "try-error")

refuse_setup <- function(...) refuse(..., kind = "SetupError")

# The Python module that answers this package. It is found here, and never installed.
python_half <- function(python = NULL) {
  if (!is.null(python) || is.null(session$module)) {
    start_python(python)
    module <- tryCatch(reticulate::import("vcm_bridge.api.from_r"), error = function(condition) {
      refuse_setup(
        "vcm-bridge cannot be imported in ", reticulate::py_config()$python, ", the Python that ",
        "this R session runs. Restart R, and call vcm_setup() before anything else uses ",
        "reticulate. Python said: ", conditionMessage(condition)
      )
    })
    if (!reticulate::py_has_attr(module, "PROTOCOL") || module$PROTOCOL != protocol) {
      refuse_setup(
        "This R package and the vcm-bridge in ", reticulate::py_config()$python, " are of ",
        "different releases. Restart R, and run vcm_setup(source = ) with the clone or git URL ",
        "that this package came from."
      )
    }
    session$module <- module
  }
  session$module
}

start_python <- function(python) {
  in_use <- if (reticulate::py_available()) reticulate::py_config()$python else requested_python()
  if (!is.null(python) && !is.null(in_use) && !same_environment(python, in_use)) {
    refuse_setup(
      "This R session is bound to ", in_use, ". Restart R, without RETICULATE_PYTHON or ",
      "reticulate::use_python(), and run vcm_setup(python = \"", python, "\") first."
    )
  }
  if (reticulate::py_available()) {
    return()
  }
  if (is.null(python)) python <- find_python()
  if (is.null(python)) {
    refuse_setup(
      "No Python with vcm-bridge was found. Run vcm_setup() to install one, or name yours, as in ",
      "vcm_setup(python = \"vcm-bridge/.venv\")."
    )
  }
  tryCatch(
    {
      if (is.null(in_use)) reticulate::use_python(python, required = TRUE)
      withCallingHandlers(reticulate::py_config(), warning = ignore_poetry)
    },
    error = function(condition) {
      refuse_setup(
        "reticulate could not start ", python, ". It needs a Python with a shared library, and a ",
        "new Python may need a new reticulate: install.packages(\"reticulate\"). It said: ",
        conditionMessage(condition)
      )
    }
  )
}

# Older releases of reticulate take any pyproject.toml, and so a clone's, for Poetry's.
ignore_poetry <- function(condition) {
  if (grepl("Poetry", conditionMessage(condition))) invokeRestart("muffleWarning")
}

same_environment <- function(one, other) {
  normalizePath(dirname(one), mustWork = FALSE) == normalizePath(dirname(other), mustWork = FALSE)
}

# The Python that the user has told reticulate to take. Its own query would start a search.
requested_python <- function() {
  asked <- c(
    Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")),
    get0(".globals", asNamespace("reticulate"))$required_python_version
  )
  asked <- asked[nzchar(asked)]
  if (length(asked) > 0) python_in(path.expand(asked[[1]]))
}

find_python <- function() {
  if (reticulate::py_available()) {
    return(reticulate::py_config()$python)
  }
  asked <- requested_python()
  if (!is.null(asked) && !has_package(asked)) {
    refuse_setup(
      "reticulate has been told to use ", asked, ", which has no vcm-bridge. ", pip_advice(asked),
      " Or restart R without RETICULATE_PYTHON or reticulate::use_python(), and run vcm_setup()."
    )
  }
  if (is.null(asked)) Find(has_package, candidate_pythons()) else asked
}

candidate_pythons <- function() {
  command <- Sys.which("vcm-bridge")
  places <- c(
    if (file.exists(choice_file())) readLines(choice_file(), 1),
    Sys.getenv(c("VIRTUAL_ENV", "CONDA_PREFIX")),
    file.path(installed_from, ".venv"),
    own_venv(),
    if (nzchar(command)) dirname(dirname(normalizePath(command))),
    dirname(dirname(R.home())), # a conda environment that has not been activated
    Sys.which(c("python3", "python"))
  )
  unique(vapply(places[nzchar(places)], python_in, "", USE.NAMES = FALSE))
}

# The interpreter of an environment's folder. Anything else is taken to be an interpreter.
python_in <- function(place) {
  if (!file.exists(place) && nzchar(Sys.which(place))) place <- unname(Sys.which(place))
  inside <- file.path(place, c("bin/python", "Scripts/python.exe", "python.exe"))
  python <- c(inside[file.exists(inside)], place)[1]
  # Only the folder is resolved: a venv's Python is a link to one that lacks its packages.
  file.path(normalizePath(dirname(python), "/", mustWork = FALSE), basename(python))
}

succeeds <- function(python, code) {
  utils::file_test("-f", python) &&
    suppressWarnings(system2(python, c("-c", shQuote(code)), FALSE, FALSE)) == 0
}

# The working folder does not count: in a clone every Python would find the package there.
has_package <- function(python) succeeds(python, "import sys; del sys.path[0]; import vcm_bridge")

choice_file <- function() file.path(tools::R_user_dir("vcmbridge", "config"), "python")

remember_python <- function(python) {
  dir.create(dirname(choice_file()), showWarnings = FALSE, recursive = TRUE)
  tryCatch(writeLines(python, choice_file()), warning = function(condition) {
    warn("Later sessions will not remember this Python: ", conditionMessage(condition))
  })
}

pip_advice <- function(python) {
  paste0("To install it there, run this in a clone of vcm-bridge: ", python, " -m pip install .")
}
