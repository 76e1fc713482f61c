# Makes posterior-3.0.csv: what NVCSSL 3.0 returns of its posterior for the panels of make.R. That
# is each spline coefficient's mean and 95% interval, and each covariate's inclusion probability.
# Run it in this folder.

n_basis <- 5

summarise <- function(name) {
  panel <- read.csv(paste0(name, ".csv"))
  covariates <- as.matrix(panel[-(1:3)])
  fit <- NVCSSL::NVC_SSL(
    panel$y, panel$t, panel$id, covariates,
    n_basis = n_basis, lambda0 = 20, return_CI = TRUE, n_samples = 10000, print_iter = FALSE
  )
  values <- cbind(
    mean = c(fit$gamma_post_mean), lower = c(fit$gamma_CI_lower), upper = c(fit$gamma_CI_upper),
    inclusion = rep(c(NA, fit$post_incl), each = n_basis)
  )
  terms <- rep(c("(Intercept)", colnames(covariates)), each = n_basis)
  data.frame(panel = name, term = terms, spline = seq_len(n_basis), round(values, 4))
}

set.seed(1)
results <- do.call(rbind, lapply(c("common", "irregular"), summarise))
write.csv(results, "posterior-3.0.csv", row.names = FALSE)
