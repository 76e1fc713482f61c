# A mock of what the help of glmnet 5.0 describes: thresh and maxit are settings of the session.
thresholds <- function(scripts) {
  settings <- list(thresh = 1e-7, maxit = 1e5)
  control <- function(thresh, maxit) {
    if (nargs() > 0) settings <<- list(thresh = thresh, maxit = maxit)
    settings
  }
  accuracy <- new.env()
  sys.source(file.path(scripts, "lib", "paper", "glmnet_accuracy.R"), accuracy)
  during <- accuracy$call_at_accuracy(function() settings$thresh, thresh = 1e-12, control = control)
  list(during = during, after = settings$thresh)
}
