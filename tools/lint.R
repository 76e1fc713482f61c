# Lint the project's R files. The folders are named, since the venv may hold a whole R of its own.
local({
  lint_all <- function(files) Filter(length, lapply(files, lintr::lint))
  folders <- c("comparisons", "r_scripts", "tests", "tools", "vcm_bridge")
  files <- list.files(folders, "[.](R|Rmd)$", recursive = TRUE, full.names = TRUE)
  in_package <- startsWith(files, "r_scripts/vcmbridge/R/")
  lints <- lint_all(files[!in_package])
  # lintr knows what a package's other files define only if it is installed, or they are sourced.
  for (file in files[in_package]) sys.source(file, globalenv())
  lints <- c(lints, lint_all(files[in_package]))
  lapply(lints, print)
  quit(status = length(lints) > 0)
})
