# Kowal and Bourgeois's Bayesian function-on-scalars regression: curves and subject effects share a
# few learnt smooth factors, under horseshoe priors. All defaults are those of fosr::fosr.

required_packages <- "fosr"
default_options <- list(
  n_factors = NULL, n_chains = 1, n_warmup = 1000, n_draws = 1000, thin = 4, bands = TRUE
)
predicts_from_draws <- TRUE

posterior <- new.env()
sys.source("lib/posterior.R", posterior)
units <- posterior$units
conditions <- posterior$conditions

least_filled <- 0.2 # the sampler imputes the gaps; below this the times are no common grid
most_scales <- 20 # subjects whose variances stand for a new one's, in each draw

check_vcm <- function(data, options = default_options) {
  posterior$check_chain(options)
  units$check_grid(data, "fosr", least_filled)
  units$check_panel(data, "fosr", fewest_times = 3)
  n_times <- length(unique(data$u))
  if (!is.null(options$n_factors)) {
    conditions$check_count(options, "n_factors")
    if (options$n_factors >= n_times) {
      conditions$bad_option("n_factors must be below the number of times, ", n_times, ".")
    }
  }
  conditions$require_memory(
    4 * 8 * n_times * length(data$terms) * options$n_draws * options$n_chains,
    "fosr's draws", "Lower n_draws and raise thin."
  )
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  standard <- units$standardise(data)
  wide <- units$wide_layout(standard)
  design <- cbind(1, wide$x)
  n_factors <- options$n_factors
  sample <- function() {
    fit <- fosr::fosr(
      Y = wide$y, tau = wide$times, X = design, K = n_factors,
      nsave = options$n_draws, nburn = options$n_warmup, nskip = options$thin - 1,
      mcmc_params = list("fk", "alpha", "sigma_e", "sigma_g", "trsigma"), computeDIC = FALSE
    )
    n_factors <<- dim(fit$fk)[3]
    fit
  }
  run <- posterior$run_chains(options$n_chains, sample, \(fit) of_chain(fit, design, options$bands))
  basis <- units$spline_through(wide$times, data$grid_u)
  details <- list(n_factors = n_factors, package_seconds = run$seconds)
  result <- posterior$report_means(rowMeans(run$curves, dims = 2), basis, standard, details)
  if (!options$bands) {
    return(result)
  }
  measures <- lapply(run[c("global_p_value", "in_sparse_summary")], rowMeans)
  draws <- list(
    basis = basis, coefficients = run$curves, noise = run$noise, effect_root = run$factors,
    effect_scales = run$scales
  )
  if (!anyNA(measures$in_sparse_summary)) draws$selected <- measures$in_sparse_summary >= 0.5
  posterior$add_draws(result, draws, measures, standard)
}

# A subject's weights of the factors have variances of their own, which gives them heavy tails.
# A new subject takes those of a fitted one, and the draws take turns among them.
of_chain <- function(fit, design, bands) {
  n_factors <- dim(fit$fk)[3]
  draws <- seq_len(dim(fit$fk)[1])
  curves <- vapply(draws, function(draw) {
    loadings <- matrix(fit$fk[draw, , ], ncol = n_factors)
    tcrossprod(loadings, matrix(fit$alpha[draw, , ], ncol = n_factors))
  }, matrix(0, dim(fit$fk)[2], ncol(design)))
  if (!bands) {
    return(list(curves = curves))
  }
  count <- min(most_scales, nrow(design))
  scales <- vapply(draws, function(draw) {
    matrix(fit$sigma_g[draw, 1 + (count * draw + seq_len(count)) %% nrow(design), ], count)
  }, matrix(0, count, n_factors))
  errors <- list(noise = c(fit$sigma_e)^2, factors = aperm(fit$fk, c(2, 3, 1)), scales = scales)
  c(list(curves = curves), errors, inclusion(fit, design))
}

# The package's two ways to select: its global Bayesian p-value, and its sparse summary.
inclusion <- function(fit, design) {
  attempt <- function(name, values) {
    tryCatch(as.numeric(values), error = function(condition) {
      warning(name, " failed, so its column is empty: ", conditionMessage(condition))
      rep(NaN, ncol(design))
    })
  }
  is_selected <- function() {
    if (ncol(design) < 3) {
      return(rep(NaN, ncol(design))) # it needs two covariates to choose between
    }
    rowSums(fosr::fosr_select(design, fit$alpha, fit$trsigma, include_plot = FALSE) != 0) > 0
  }
  list(
    global_p_value = attempt("fosr_gbpv", fosr::fosr_gbpv(fit$fk, fit$alpha)),
    in_sparse_summary = attempt("fosr_select", is_selected())
  )
}
