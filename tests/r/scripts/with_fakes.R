# A shipped script in which `package::name` gives the function of that name in `fakes`, if any.
with_fakes <- function(path, fakes) {
  script <- new.env()
  before <- setwd(dirname(path))
  on.exit(setwd(before))
  sys.source(path, script)
  script[["::"]] <- function(package, name) {
    name <- as.character(substitute(name))
    package <- as.character(substitute(package))
    if (is.null(fakes[[name]])) getExportedValue(package, name) else fakes[[name]]
  }
  script
}
