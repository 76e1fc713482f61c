# Call glmnet() or cv.glmnet() at a given accuracy, in the way that the installed release wants.

most_passes <- 1e6

# Release 5.0 deprecates the arguments thresh and maxit, and takes them in glmnet.control().
call_at_accuracy <- function(fit, ..., thresh, control = glmnet::glmnet.control) {
  if (!"thresh" %in% names(formals(control))) {
    return(fit(..., thresh = thresh, maxit = most_passes))
  }
  before <- control()
  on.exit(control(thresh = before$thresh, maxit = before$maxit))
  control(thresh = thresh, maxit = most_passes)
  fit(...)
}
