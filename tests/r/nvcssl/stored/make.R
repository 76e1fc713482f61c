# Makes the files beside it: two small panels, and the installed NVCSSL's curves for them.
# Run it in this folder, once with release 1.0 and once with 3.0.

make_panel <- function(times, varying) {
  id <- rep(seq_along(times), lengths(times))
  t <- unlist(times)
  x <- matrix(rnorm(6 * if (varying) length(t) else length(times), 0.2), ncol = 6)
  if (!varying) x <- x[id, ]
  errors <- lapply(times, function(s) rnorm(length(s)) %*% chol(0.8^abs(outer(s, s, "-"))))
  y <- 3 * sin(t / 4) * x[, 1] + (t / 7 - 1) * x[, 2] + 1.5 * x[, 3] + 0.7 * unlist(errors)
  round(data.frame(id, t, y, x = x), 3)
}

set.seed(1)
panels <- list(
  common = make_panel(rep(list(3 * 0:9), 20), varying = FALSE),
  irregular = make_panel(lapply(5 + 1:20 %% 8, \(m) sort(sample(270, m)) / 10), varying = TRUE)
)

# The curves at ten of the observed times.
thin <- function(panel, errors, time, intercept, curves) {
  rows <- round(seq(1, length(time), length.out = 10))
  values <- signif(cbind(intercept, curves)[rows, ], 6)
  colnames(values) <- c("(Intercept)", paste0("x.", 1:6))
  data.frame(panel, errors, time = time[rows], values, check.names = FALSE)
}

release <- packageVersion("NVCSSL")
results <- NULL
for (name in names(panels)) {
  panel <- panels[[name]]
  write.csv(panel, paste0(name, ".csv"), row.names = FALSE)
  run <- function(...) NVCSSL::NVC_SSL(panel$y, panel$t, panel$id, as.matrix(panel[-(1:3)]), ...)
  if (release < "2.0") {
    for (errors in c("AR1", "CS", "ind")) {
      fit <- run(cov.structure = errors, print.iteration = FALSE)
      results <- rbind(results, thin(name, errors, fit$t.ordered, fit$intercept, fit$beta.hat))
    }
  } else {
    fit <- run(print_iter = FALSE)
    curves <- thin(name, "effects", fit$t_ordered, fit$beta0_hat, fit$beta_hat)
    results <- rbind(results, cbind(curves, spike = fit$lambda0_min, bic = min(fit$BIC_all)))
  }
}
write.csv(results, paste0("release-", release, ".csv"), row.names = FALSE)
