# Posterior draws and predictive distributions, in the classes of the posterior and loo packages.

fit_as_draws_df <- function(x, times = NULL, terms = NULL, ...) {
  refuse_extras(...)
  if (is.null(times)) times <- about(x)$times
  if (is.null(terms)) terms <- c("(Intercept)", x$selected)
  table <- ask(x, "draws_frame", times = listed(times), terms = listed(terms))
  structure(posterior::as_draws_df(list2DF(c(table))), times = times)
}

fit_as_draws <- function(x, ...) {
  draws <- fit_as_draws_df(x, ...)
  structure(posterior::as_draws_array(draws), times = attr(draws, "times"))
}

loo_fit <- function(x, ...) {
  found <- ask(x, "loo")
  for (note in found$notes) message(note)
  densities <- aperm(found$log_likelihood, c(2, 1, 3))
  # Each subject's largest density is divided out, which leaves its effective size as it is.
  scaled <- exp(sweep(densities, 3, apply(densities, 3, max)))
  # Chains are split in two, as in Python, so that a drift within one lowers its effective size.
  half <- nrow(scaled) %/% 2
  halves <- array(scaled[seq_len(2 * half), , ], c(half, 2 * ncol(scaled), dim(scaled)[3]))
  result <- loo::loo(densities, r_eff = loo::relative_eff(halves), ...)
  rownames(result$pointwise) <- found$pointwise[[1]]
  structure(result, yhash = found$response_digest)
}

vcm_convergence <- function(fit, variances = FALSE) ask(fit, "convergence", variances = variances)

vcm_trace <- function(fit, names = NULL, time = NULL, ...) {
  traces <- ask(fit, "traces", names = listed(names), time = time)
  in_panels(colnames(traces)[-(1:2)], caption = "A line for each chain.", function(name) {
    chains <- matrix(traces[[name]], ncol = max(traces$.chain))
    labels <- list(main = name, xlab = "Draw", ylab = "", cex.main = 1)
    open_panel(traces$.iteration, chains, labels, list(...))
    graphics::matlines(chains, lty = 1, col = grDevices::adjustcolor(colours, 0.7))
  })
  invisible(traces)
}

vcm_log_density <- function(fit, newdata = NULL) {
  ask(fit, "log_density", rows = list(frame = newdata))
}

simulate.vcm_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  refuse_extras(...)
  if (is.null(seed)) seed <- sample.int(.Machine$integer.max, 1)
  values <- t(ask(object, "simulate", n = nsim, seed = seed, rows = list(frame = newdata)))
  dimnames(values) <- list(rownames(newdata), paste0("sim_", seq_len(nsim)))
  structure(as.data.frame(values), seed = seed)
}
