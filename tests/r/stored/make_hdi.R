# Stores what hdi::lasso.proj gives on generated data, so that parity is tested where hdi is absent.
# Run from this folder: Rscript make_hdi.R. The files here come from hdi 0.1-10 on R 4.2.2.

set.seed(1)
n <- 30
p <- 36
x <- round(matrix(rnorm(n * p), n) %*% chol(0.5^abs(outer(1:p, 1:p, "-"))), 2)
y <- round(x[, c(1, 9)] %*% rbind(c(2, 0.5, 0), c(-1, 0.5, 0)) + rnorm(3 * n), 2)

fit <- function(k, ...) {
  hdi::lasso.proj(scale(x), scale(y)[, k], betainit = "scaled lasso", ...)
}
scores <- fit(1, return.Z = TRUE)$Z
by_coefficient <- lapply(1:3, function(k) {
  data.frame(k = k, lapply(fit(k, Z = scores)[c("betahat", "bhat", "se", "sigmahat")], as.numeric))
})
by_row <- data.frame(x = x, y = y, score = signif(unname(scores), 10))
write.csv(by_row, "hdi_rows.csv", row.names = FALSE)
write.csv(do.call(rbind, by_coefficient), "hdi_coefficients.csv", row.names = FALSE)
