# A worker's R starts without the saved workspace and without profiles, any of which may redefine
# functions or options. This file gives it the one thing that it needs of them: the library paths.

local({
  standard_packages <- c("methods", "datasets", "utils", "grDevices", "graphics", "stats")
  probe_seconds <- 90

  # In the C locale a column's name would reach messages as <U+00F6>.
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))

  # The file that the variable names, or else the first of the usual ones, as ?Startup has it.
  find_file <- function(variable, usual) {
    given <- Sys.getenv(variable)
    candidates <- path.expand(if (nzchar(given)) given else usual)
    utils::head(candidates[utils::file_test("-f", candidates)], 1)
  }

  # Run by another R. The paths are written as it exits, so also after an error or a quit().
  probe <- function(output, profiles) {
    write_paths <- function(session) writeLines(.libPaths(), output)
    reg.finalizer(globalenv(), write_paths, onexit = TRUE)
    for (profile in profiles) try(sys.source(profile, globalenv(), toplevel.env = globalenv()))
    try(get0(".First", globalenv(), "function", ifnotfound = list)())
  }

  paths_after <- function(profiles) {
    files <- tempfile(c("probe", "paths"))
    on.exit(unlink(files))
    # Within base's environment the probe sees none of the profile's own functions.
    call <- call("local", as.call(list(probe, files[2], profiles)), quote(baseenv()))
    writeLines(deparse(call), files[1])
    flags <- c("--no-restore", "--no-init-file", "--no-site-file", shQuote(files[1]))
    rscript <- file.path(R.home("bin"), "Rscript")
    system2(rscript, flags, stdout = FALSE, stderr = FALSE, timeout = probe_seconds)
    if (file.exists(files[2])) readLines(files[2]) else .libPaths()
  }

  variables <- find_file("R_ENVIRON_USER", c(".Renviron", "~/.Renviron"))
  lapply(variables, readRenviron)
  site <- find_file("R_PROFILE", file.path(R.home("etc"), "Rprofile.site"))
  user <- find_file("R_PROFILE_USER", c(".Rprofile", "~/.Rprofile"))
  # Most sites have a profile that only names a mirror, and a second R costs a fifth of a second.
  site_code <- unlist(lapply(site, readLines, warn = FALSE))
  site_matters <- any(grepl("^[^#]*(libPaths|source|::)", site_code, useBytes = TRUE))
  if (length(c(user, variables)) > 0 || site_matters) {
    .libPaths(paths_after(c(site, user)), include.site = FALSE)
  }

  # R starts with utils alone, unless the site's Renviron attaches something else.
  for (package in setdiff(.packages(), c(standard_packages, "base"))) {
    detach(paste0("package:", package), character.only = TRUE, force = TRUE)
  }
  for (package in setdiff(standard_packages, .packages())) attachNamespace(package)
})
