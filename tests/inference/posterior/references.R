# What R's posterior and loo packages make of the same draws.

# `draws` is (quantities x draws x chains).
diagnostics <- function(draws) {
  apply(draws, 1, \(x) c(posterior::rhat(x), posterior::ess_bulk(x), posterior::ess_tail(x)))
}

# `log_likelihood` is (draws x chains x subjects).
leave_one_out <- function(log_likelihood) {
  r_eff <- apply(exp(log_likelihood), 3, posterior::ess_mean) / prod(dim(log_likelihood)[1:2])
  found <- suppressWarnings(loo::loo(log_likelihood, r_eff = r_eff))
  list(
    totals = found$estimates, elpd = found$pointwise[, "elpd_loo"], k = loo::pareto_k_values(found)
  )
}

summarise_file <- function(path) {
  draws <- posterior::as_draws_df(utils::read.csv(path, check.names = FALSE))
  list(n_chains = posterior::nchains(draws), x = posterior::as_draws_array(draws)[, , "x[2]"])
}
