# Lint the project's R files. The folders are named, since the venv may hold a whole R of its own.
folders <- c("comparisons", "r_scripts", "tests", "tools", "vcm_bridge")
files <- list.files(folders, "[.](R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- Filter(length, lapply(files, lintr::lint))
invisible(lapply(lints, print))
quit(status = length(lints) > 0)
