# Functions that show what R sees, and that misbehave on request.

same <- function(value) value
describe <- function(value) list(class = class(value), type = typeof(value))
cell <- function(matrix, row, column) matrix[row, column]
missing_integers <- function() list(integer = c(1L, NA), logical = c(TRUE, NA))
draw <- function() stats::rnorm(3)
change_generator <- function() RNGkind("Wichmann-Hill")
process_id <- function() Sys.getpid()
complain <- function() {
  for (text in c("first", "second", "first")) warning(text)
  cat("chatter on standard output\n")
  system("echo more chatter")
  1
}
fail <- function() stop("the matrix is singular")
crash <- function() {
  cat("last words\n")
  tools::pskill(Sys.getpid(), tools::SIGKILL)
}
leave <- function() quit(save = "no")

# Start a child, write its id and R's to `path`, and never return.
hang <- function(path) {
  child <- system("sleep 600 > /dev/null 2>&1 & echo $!", intern = TRUE)
  writeLines(c(child, Sys.getpid(), tempdir()), paste0(path, ".part"))
  file.rename(paste0(path, ".part"), path)
  repeat Sys.time()
}
