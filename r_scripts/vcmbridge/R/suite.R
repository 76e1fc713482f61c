# A method's place among the stored scores of the built-in ones.

vcm_suite <- function(method = NULL, tier = "quick", ..., tasks = NULL, replicates = NULL,
                      out = NULL) {
  options <- list(tier = tier, ..., tasks = listed(tasks), replicates = replicates)
  structure(try_method("suite", method, options, out), class = "vcm_suite")
}

print.vcm_suite <- function(x, ...) {
  writeLines(c(x$printed$table, "", strwrap(x$printed$sentences, exdent = 2)))
  invisible(x)
}

summary.vcm_suite <- function(object, ...) object$ranking
