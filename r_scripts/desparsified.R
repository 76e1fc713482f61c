# Projection, then the de-sparsified lasso at each frequency, written on glmnet for those who lack
# the hdi package. Its nodewise penalties come from the scaled lasso, so no seed affects them.

bands <- new.env()
sys.source("lib/paper/frequency_bands.R", bands)
debiasing <- new.env()
sys.source("lib/paper/debiasing.R", debiasing)

required_packages <- "glmnet"
default_options <- bands$band_options

fit_vcm <- function(data, options = list()) {
  infer <- function(x, responses, with_bands) {
    columns <- if (with_bands) seq_len(ncol(x)) else integer()
    debiasing$desparsify(x, responses, columns, bands$two_stage$two_stage_options$thresh)
  }
  bands$fit_with_bands(data, utils::modifyList(default_options, options), infer)
}
