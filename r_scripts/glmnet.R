# The paper's two-stage estimator, built in R and solved by glmnet. It shares no code with the
# native one and follows the same selection rule, so each checks the other.

two_stage <- new.env()
sys.source("lib/paper/two_stage.R", two_stage)

required_packages <- "glmnet"
default_options <- two_stage$two_stage_options
# The folds follow the clusters, and there are no standard errors.
uses_clusters <- TRUE

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  fit <- two_stage$fit_two_stage(data, options)
  if (options$basis == "periodic") two_stage$bases$warn_unless_periodic(data, fit$details$n_basis)
  fit[c("curves", "details")]
}
