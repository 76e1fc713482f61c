# The paper's two-stage estimator, built in R and solved by glmnet. It shares no code with the
# native one and follows the same selection rule, so each checks the other.

two_stage <- new.env()
sys.source("lib/paper/two_stage.R", two_stage)

required_packages <- "glmnet"
default_options <- two_stage$two_stage_options

fit_vcm <- function(data, options = list()) {
  fit <- two_stage$fit_two_stage(data, utils::modifyList(default_options, options))
  fit[c("curves", "details")]
}
