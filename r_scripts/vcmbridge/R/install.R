# Installing the Python side into a venv that belongs to this package.

own_venv <- function() file.path(tools::R_user_dir("vcmbridge", "data"), "venv")

# Returns the venv's Python. vcm-bridge is not on PyPI, so pip is always given a clone or a URL.
install_python_side <- function(source) {
  source <- if (is.null(source)) known_source() else pip_source(source)
  venv <- own_venv()
  base <- base_python()
  message("Installing vcm-bridge from ", source, " into ", venv, ". This takes a minute or two.")
  if (system2(base, c("-m", "venv", shQuote(venv))) != 0) {
    refuse_setup("Python could not make ", venv, ". Check that its folder can be written.")
  }
  python <- python_in(venv)
  install <- function(what, ...) {
    system2(python, c("-m", "pip", "install", "--quiet", ..., shQuote(what))) == 0
  }
  # Two commits may have one version number, and pip would then keep the older.
  if (!install(source, "--force-reinstall", "--no-deps") || !install(source)) {
    refuse_setup("pip could not install vcm-bridge from ", source, "; its messages are above.")
  }
  # Only the R baselines need rpy2, and vcm_setup() reports if they cannot run.
  extra <- if (getRversion() >= "4.5") "[r]" else "[r-legacy]"
  is_url <- startsWith(source, "git+")
  install(if (is_url) paste0("vcm-bridge", extra, " @ ", source) else paste0(source, extra))
  python
}

is_clone <- function(folder) all(file.exists(file.path(folder, c("pyproject.toml", "vcm_bridge"))))

pip_source <- function(source) {
  if (is_clone(path.expand(source))) {
    return(normalizePath(source, "/"))
  }
  if (!grepl("://|^git@", source)) {
    refuse_setup("source must be the folder of a clone of vcm-bridge, or its git URL, not ", source)
  }
  url <- sub("^(git@[^:/]+):", "ssh://\\1/", sub("^git[+]", "", source))
  paste0("git+", sub("^file:///", "file://localhost/", url)) # older pip needs a host
}

# Where this package came from, as R CMD INSTALL, remotes or pak has left it to be seen.
known_source <- function() {
  origin <- as.list(suppressWarnings(utils::packageDescription("vcmbridge")))
  url <- origin$RemoteUrl
  if (identical(origin$RemoteType, "github")) {
    url <- paste0("https://github.com/", origin$RemoteUsername, "/", origin$RemoteRepo)
  }
  clone <- Find(is_clone, c(installed_from, if (!is.null(url)) c(dirname(dirname(url)), url)))
  if (!is.null(clone)) {
    return(pip_source(clone))
  }
  if (!isTRUE(grepl("git", origin$RemoteType))) {
    refuse_setup(
      "No Python with vcm-bridge was found, and this package does not know where it came from. ",
      "Name the clone or its git URL, as in vcm_setup(source = \"path/to/vcm-bridge\")."
    )
  }
  paste(c(pip_source(url), origin$RemoteSha), collapse = "@")
}

base_python <- function() {
  names <- c("python3", "python", paste0("python3.", 11:15), "py")
  is_fit <- function(python) succeeds(python, "import ensurepip, sys, tomllib") # tomllib is 3.11's
  python <- Find(is_fit, unname(Sys.which(names)))
  if (is.null(python)) {
    remedy <- switch(Sys.info()[["sysname"]],
      Linux = "Install one, as with `apt-get install python3-venv` or a cluster's module",
      "Install one from https://www.python.org"
    )
    refuse_setup(
      "No Python 3.11 or newer with venv is on the PATH. ", remedy, ", and run vcm_setup() again. ",
      "Without root, `make setup` in a clone takes Python from conda-forge."
    )
  }
  python
}
