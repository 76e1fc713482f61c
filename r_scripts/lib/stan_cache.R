# Stan programs take a minute to compile, so each is compiled once and kept in R's cache folder for
# the user. A program holds no data.

longest_wait <- 300 # seconds for another process's compiler, after which its lock counts as stale

# By key. rstan cannot load the saved copy of a program in the process that compiled it.
loaded <- new.env()

# The compiled `model` of the code, and the `seconds` that went into getting it.
compiled <- function(code) {
  start <- proc.time()[["elapsed"]]
  key <- key_of(code)
  if (is.null(loaded[[key]])) loaded[[key]] <- read_or_compile(code, key)
  list(model = loaded[[key]], seconds = proc.time()[["elapsed"]] - start)
}

read_or_compile <- function(code, key) {
  folder <- tools::R_user_dir("vcm-bridge", "cache")
  dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  if (file.access(folder, 2) != 0) folder <- tempdir()
  path <- file.path(folder, paste0("stan-", key, ".rds"))
  lock <- paste0(path, ".lock")
  while (!file.exists(path) && !dir.create(lock, showWarnings = FALSE) && is_fresh(lock)) {
    Sys.sleep(1)
  }
  model <- tryCatch(suppressWarnings(readRDS(path)), error = function(condition) NULL)
  if (is.null(model)) {
    on.exit(unlink(lock, recursive = TRUE))
    model <- compile(code)
    saveRDS(model, scratch <- tempfile("saving-", folder))
    file.rename(scratch, path)
  }
  model
}

compile <- function(code) {
  # Debian's BH is empty, and leaves Boost to the system.
  boost <- if (!nzchar(system.file("include", package = "BH"))) "/usr/include"
  # Unless it is verbose, rstan loses the compiler's error to one of its own, "invalid connection".
  utils::capture.output(model <- tryCatch(
    rstan::stan_model(model_code = code, boost_lib = boost, verbose = TRUE),
    error = function(condition) {
      stop(
        "Stan's program could not be compiled: ", trimws(conditionMessage(condition)), "\n",
        "It needs a C++ compiler, and the headers of Boost (the R package BH), Eigen (RcppEigen) ",
        "and TBB (RcppParallel).",
        call. = FALSE
      )
    }
  ))
  model
}

key_of <- function(code) {
  path <- tempfile()
  on.exit(unlink(path))
  software <- c(R.version$platform, R.version.string, getNamespaceVersion("rstan"))
  writeLines(c(code, software), path)
  unname(tools::md5sum(path))
}

is_fresh <- function(lock) {
  isTRUE(difftime(Sys.time(), file.mtime(lock), units = "secs") < longest_wait)
}
