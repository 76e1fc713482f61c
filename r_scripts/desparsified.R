# Projection, then the de-sparsified lasso at each frequency, written on glmnet for those who lack
# the hdi package. Its nodewise penalties come from the scaled lasso, so no seed affects them.

bands <- new.env()
sys.source("lib/paper/frequency_bands.R", bands)
debiasing <- new.env()
sys.source("lib/paper/debiasing.R", debiasing)
errors <- new.env()
sys.source("lib/paper/standard_errors.R", errors)

required_packages <- "glmnet"
default_options <- c(bands$band_options, list(standard_errors = NULL))
uses_clusters <- TRUE
check_vcm <- bands$check_vcm

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  if (is.null(options$standard_errors)) {
    options$standard_errors <- if (bands$suits_pooling(data)) "pooled" else "sandwich"
  }
  bands$conditions$check_choice(options, "standard_errors", c("sandwich", "pooled"))
  bands$fit_with_bands(data, options, function(x, responses, with_bands) {
    columns <- if (with_bands) seq_len(ncol(x)) else integer()
    fit <- debiasing$desparsify(x, responses, columns, bands$two_stage$two_stage_options$thresh)
    if (options$standard_errors == "pooled") {
      return(fit)
    }
    errors$with_sandwich(fit, x, bands$subject_clusters(data))
  })
}
