# Buerkner's brms: a thin-plate smooth for the mean and for each covariate, and a correlated random
# polynomial per subject, sampled by Stan. Priors and chains are the package's defaults.

required_packages <- c("brms", "rstan")
default_options <- list(
  n_basis = 10, subject_basis = 4, n_chains = 4, n_warmup = 1000, n_draws = 1000, thin = 1,
  adapt_delta = 0.8, bands = TRUE
)
uses_clusters <- TRUE
takes_groups <- TRUE
families <- c("gaussian", "binomial", "poisson", "negative-binomial")
predicts_from_draws <- TRUE

posterior <- new.env()
sys.source("lib/posterior.R", posterior)
stan <- new.env()
sys.source("lib/stan_cache.R", stan)
forms <- new.env()
sys.source("lib/term_forms.R", forms)
units <- posterior$units
conditions <- posterior$conditions
groups <- units$groups

most_covariates <- 30

check_vcm <- function(data, options = default_options) {
  posterior$check_chain(options)
  conditions$check_count(options, "n_basis", least = 3)
  conditions$check_count(options, "subject_basis")
  if (!conditions$is_number(options$adapt_delta) || abs(options$adapt_delta - 0.5) >= 0.5) {
    conditions$bad_option("adapt_delta must lie between 0 and 1.")
  }
  units$check_panel(data, "brms", fewest_times = 3)
  n_covariates <- forms$count_covariates(data, length(data$terms) - 1)
  if (n_covariates > most_covariates) {
    conditions$unsuitable(
      "brms selects no covariate, and suits up to ", most_covariates, ". This panel has ",
      n_covariates, ". Choose fewer, or use 'joint' or 'spikeslabgam'."
    )
  }
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  standard <- units$standardise(data)
  sizes <- pmin(c(options$n_basis, options$subject_basis), length(unique(data$u)))
  # The number of polynomials in each factor's random curves.
  of_subjects <- c(id = sizes[2], cluster = if (standard$clustered) sizes[2])
  of_groups <- ifelse(groups$have_curves(data), max(2, sizes[2]), 1)
  effects <- function(u, size = max(of_subjects, of_groups)) polynomials(u, range(data$u), size)
  family <- units$response$family_of(data)
  level <- units$response$overall_level(data)
  terms <- forms$model_terms(data, standard$covariates)
  frame <- cbind(standard$frame[c("y", "u", "id", "cluster")], terms$variables, effects(data$u))
  frame[names(of_groups)] <- groups$factors(data)
  if (family != "gaussian") {
    frame[c("size", "shift")] <- list(data$trials, level + log(data$exposure))
  }
  model <- list(
    formula = model_formula(terms, c(of_subjects, of_groups), sizes, family),
    data = frame,
    knots = terms$knots,
    family = if (family == "negative-binomial") "negbinomial" else family,
    # The default is centred on the median, which would put a new number in each fold's program.
    prior = brms::set_prior("student_t(3, 0, 2.5)", class = "Intercept")
  )
  program <- stan$compiled(do.call(brms::make_stancode, model))
  run <- posterior$timed(sample_model(model, program$model, options))
  nodes <- posterior$choose_nodes(data$u)
  curves <- curve_draws(run$fit, terms, nodes)
  curves[, 1, ] <- curves[, 1, ] + level
  basis <- units$spline_through(nodes, data$grid_u)
  details <- list(
    n_basis = sizes[1], subject_basis = sizes[2], package_seconds = run$seconds,
    compile_seconds = program$seconds, divergences = rstan::get_num_divergent(run$fit$fit)
  )
  result <- posterior$report_means(rowMeans(curves, dims = 2), basis, standard, details)
  result$given_subject <- TRUE
  if (!options$bands) {
    return(result)
  }
  chains <- c(options$n_draws, options$n_chains)
  roots <- function(random) {
    covariances <- effect_covariances(run$fit, names(random))
    posterior$roots_of(array(covariances, c(random[[1]], random[[1]], chains)))
  }
  draws <- list(
    basis = basis, coefficients = array(curves, c(dim(curves)[1:2], chains)),
    noise = array(noise_draws(run$fit, family), chains),
    effect_basis = effects(data$grid_u, sizes[2]), effect_root = roots(of_subjects)
  )
  draws$groups <- lapply(names(of_groups), function(name) {
    drawn <- aperm(brms::ranef(run$fit, summary = FALSE, groups = name)[[name]])
    list(
      basis = effects(data$grid_u, of_groups[[name]]), root = roots(of_groups[name]),
      effects = array(drawn, c(dim(drawn)[1:2], chains))
    )
  })
  posterior$add_draws(result, draws, list(), standard)
}

# Columns get names of our own, so the user's text never enters a formula.
model_formula <- function(terms, random, sizes, family) {
  columns <- vapply(random, \(size) paste0("p", seq_len(size), collapse = " + "), "")
  parts <- c(
    sprintf("s(u, k = %d)", sizes[1]),
    sprintf("s(u, by = %s, k = %d)", terms$curves, sizes[1]),
    terms$constants,
    vapply(terms$smooths, shape_smooth, "", sizes[1]),
    sprintf("(0 + %s | %s)", columns, names(random)),
    if (family != "gaussian") "offset(shift)"
  )
  left <- if (family == "binomial") quote(y | trials(size)) else "y"
  stats::reformulate(parts, left, env = baseenv())
}

# brms has no ti(). The unpenalised part of t2() holds a line in time, as the mean curve's does, so
# `ord` leaves that part out, and the rest of it is written by hand.
shape_smooth <- function(smooth, n_basis) {
  size <- length(smooth$knots)
  if (smooth$constant) {
    return(sprintf("s(%s, bs = 'cr', k = %d)", smooth$label, size))
  }
  surface <- sprintf("t2(%s, u, k = c(%d, %d), ord = c(1, 2))", smooth$label, size, n_basis)
  sprintf("%1$s + %1$s:u + %2$s", smooth$label, surface)
}

# The noise's variance, or a negative binomial's dispersion.
noise_draws <- function(fit, family) {
  switch(family,
    gaussian = as.matrix(fit, variable = "sigma")^2,
    `negative-binomial` = 1 / as.matrix(fit, variable = "shape"),
    1
  )
}

# Legendre's, with mean square 1 between the `ends`, beyond which they stay level.
polynomials <- function(u, ends, size) {
  x <- pmin(pmax(2 * (u - ends[1]) / diff(ends) - 1, -1), 1)
  values <- cbind(1, x)
  for (k in seq_len(size)) {
    values <- cbind(values, ((2 * k + 1) * x * values[, k + 1] - k * values[, k]) / (k + 1))
  }
  values <- sweep(values[, seq_len(size), drop = FALSE], 2, sqrt(2 * seq_len(size) - 1), "*")
  `colnames<-`(values, paste0("p", seq_len(size)))
}

# What brm() does, but with a program that is already compiled. Chains run in turn: every method of
# a comparison gets one core.
sample_model <- function(model, program, options) {
  fit <- do.call(brms::brm, c(model, empty = TRUE))
  fit$fit <- withCallingHandlers(
    rstan::sampling(
      program, do.call(brms::make_standata, model),
      chains = options$n_chains, warmup = options$n_warmup, thin = options$thin,
      iter = options$n_warmup + options$thin * options$n_draws, save_warmup = FALSE,
      control = list(adapt_delta = options$adapt_delta), seed = sample.int(1e9, 1), cores = 1,
      refresh = 0
    ),
    # Mixing is judged on the curves, in the same way for every method.
    warning = function(condition) {
      about_mixing <- grepl("R-hat|Effective Samples|pairs\\(\\)", conditionMessage(condition))
      if (about_mixing) invokeRestart("muffleWarning")
    }
  )
  brms::rename_pars(fit)
}

# (nodes x curves x draws), from the predictions at the probes.
curve_draws <- function(fit, terms, nodes) {
  n_curves <- nrow(terms$probes)
  probes <- terms$probes[rep(seq_len(n_curves), each = length(nodes)), , drop = FALSE]
  rows <- data.frame(u = nodes, size = 1, shift = 0, probes)
  values <- brms::posterior_linpred(fit, newdata = rows, re_formula = NA)
  curves <- tcrossprod(matrix(values, ncol = n_curves), terms$to_curves)
  aperm(array(curves, c(nrow(values), length(nodes), n_curves)), c(2, 3, 1))
}

# (L x L x draws) of the sum of these factors' random curves.
effect_covariances <- function(fit, factors) {
  of_group <- function(group) if (is.null(group$cov)) group$sd^2 else aperm(group$cov, c(2, 3, 1))
  Reduce(`+`, lapply(brms::VarCorr(fit, summary = FALSE)[factors], of_group))
}
