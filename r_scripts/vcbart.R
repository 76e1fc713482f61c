# VCBART (Deshpande, Bai, Balocchi, Starling and Weiss): each curve is a sum of regression trees in
# time, and a subject's errors are equally correlated. All defaults are those of VCBART_cs.

required_packages <- "VCBART"
default_options <- list(
  n_trees = 50, n_chains = 1, n_warmup = 1000, n_draws = 1000, thin = 1, bands = TRUE
)
predicts_from_draws <- TRUE

posterior <- new.env()
sys.source("lib/posterior.R", posterior)
units <- posterior$units
conditions <- posterior$conditions

tree_bytes <- 220 # of a saved tree's text, measured

check_vcm <- function(data, options = default_options) {
  posterior$check_chain(options)
  conditions$check_count(options, "n_trees")
  units$check_panel(data, "VCBART", fewest_times = 2)
  if (options$bands) {
    # About three copies of the package's draws and of ours exist at once.
    per_curve <- min(draw_bytes(data, options)) + 8 * length(posterior$choose_nodes(data$u))
    conditions$require_memory(
      3 * per_curve * length(data$terms) * options$n_draws * options$n_chains, "VCBART's draws",
      "Lower n_draws and raise thin, or set bands = false."
    )
  }
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  standard <- units$standardise(data)
  nodes <- posterior$choose_nodes(data$u)
  saved <- if (options$bands) names(which.min(draw_bytes(data, options))) else "nothing"
  modifiers <- cbind(2 * nodes - 1)
  sample <- function() {
    VCBART::VCBART_cs(
      Y_train = standard$frame$y, subj_id_train = as.integer(data$subject),
      ni_train = tabulate(data$subject), X_train = standard$covariates$values,
      Z_cont_train = cbind(2 * data$u - 1),
      X_test = matrix(0, length(nodes), length(standard$labels)), Z_cont_test = modifiers,
      M = options$n_trees, nd = options$n_draws, burn = options$n_warmup, thin = options$thin,
      save_samples = saved == "samples", save_trees = saved == "trees", verbose = FALSE
    )
  }
  run <- posterior$run_chains(options$n_chains, sample, function(fit) {
    # sigma and rho include the warm-up and the thinned sweeps, and the curves do not.
    kept <- options$n_warmup + 1 + options$thin * (seq_len(options$n_draws) - 1)
    found <- list(means = fit$betahat.test.mean, variance = fit$sigma[kept]^2, rho = fit$rho[kept])
    draws <- fit$betahat.test
    if (saved == "trees") draws <- VCBART::predict_betas(fit, Z_cont = modifiers, verbose = FALSE)
    if (options$bands) found$curves <- aperm(draws, c(2, 3, 1))
    found
  })
  details <- list(correlation = mean(run$rho), package_seconds = run$seconds)
  basis <- lines_through(nodes, data$grid_u)
  result <- posterior$report_means(rowMeans(run$means, dims = 2), basis, standard, details)
  if (!options$bands) {
    return(result)
  }
  # Errors of correlation rho are a random intercept with that share of the variance, plus noise.
  draws <- list(
    basis = basis, coefficients = run$curves, noise = run$variance * (1 - run$rho),
    effect_basis = matrix(1, nrow(basis)),
    effect_root = array(sqrt(run$variance * run$rho), c(1, 1, dim(run$rho)))
  )
  # VCBART selects no covariate. The nearest to an inclusion measure is how sure a curve's sign is.
  surest_sign <- 0.5 + apply(abs(rowMeans(run$curves > 0, dims = 2) - 0.5), 2, max)
  posterior$add_draws(result, draws, list(sign_probability = surest_sign), standard)
}

# The package keeps a draw of a curve as its values at all visits, or as trees. Both give the same.
draw_bytes <- function(data, options) {
  c(samples = 8 * length(data$y), trees = tree_bytes * options$n_trees)
}

# A step is as likely anywhere between two neighbouring times, so their mean is a straight line.
lines_through <- function(nodes, times) {
  apply(diag(length(nodes)), 2, function(values) stats::approx(nodes, values, times, rule = 2)$y)
}
