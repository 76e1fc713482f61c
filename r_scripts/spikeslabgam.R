# Scheipl's spikeSlabGAM. A curve is a constant, a line and a P-spline in time, each under a
# spike-and-slab prior, beside a random intercept and slope per subject. Priors and chains are the
# package's defaults, which suit a response of unit variance.

required_packages <- "spikeSlabGAM"
default_options <- list(
  n_chains = 3, n_warmup = 100, n_draws = 500, thin = 5, random_start = TRUE, bands = TRUE
)
uses_clusters <- TRUE
takes_groups <- TRUE
families <- c("gaussian", "binomial", "poisson")
predicts_from_draws <- TRUE

posterior <- new.env()
sys.source("lib/posterior.R", posterior)
forms <- new.env()
sys.source("lib/term_forms.R", forms)
units <- posterior$units
conditions <- posterior$conditions
groups <- units$groups

columns_per_curve <- 10
fewest_values <- 6 # of a covariate that the package itself would smooth
most_lost <- 0.1 # of the response's standard deviation, or on the link's scale, without a warning

check_vcm <- function(data, options = default_options) {
  posterior$check_chain(options)
  conditions$check_choice(options, "random_start", c(TRUE, FALSE))
  units$check_panel(data, "spikeSlabGAM", fewest_times = 4)
  if (units$response$family_of(data) == "binomial" && any(data$exposure != 1)) {
    conditions$unsuitable("spikeslabgam takes no offset with a binary response. Use 'mgcv'.")
  }
  n_columns <- columns_per_curve * length(data$terms) + 2 * max(data$subject) +
    sum((1 + groups$have_curves(data)) * vapply(groups$factors(data), nlevels, 0))
  conditions$require_memory(
    6 * 8 * n_columns * (length(data$y) + options$n_chains * options$n_draws),
    "spikeSlabGAM's dense design", "Use fewer subjects or covariates."
  )
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  standard <- units$standardise(data)
  family <- units$response$family_of(data)
  # The package's starting values ignore the offset, so it must leave a rate near 1 to explain.
  level <- if (family == "poisson") units$response$overall_level(data) else 0
  terms <- forms$model_terms(data, standard$covariates, fewest_values)
  run <- posterior$timed(sample_model(standard, terms, options, data, level))
  linear <- family == "gaussian"
  kept <- c("beta", "gamma", if (linear) "sigma2")
  samples <- lapply(run$fit$samples[kept], \(x) do.call(rbind, unclass(x)))
  nodes <- posterior$choose_nodes(data$u)
  draws <- curve_draws(run$fit$X, samples$beta, standard, terms, nodes)
  draws[, 1, ] <- draws[, 1, ] + level
  basis <- units$spline_through(nodes, data$grid_u)
  details <- list(n_coefficients = ncol(run$fit$X), package_seconds = run$seconds)
  result <- posterior$report_means(rowMeans(draws, dims = 2), basis, standard, details)
  result$given_subject <- TRUE
  if (!options$bands) {
    return(result)
  }
  # A covariate is included in a draw if any of its terms is in the slab.
  inclusion <- vapply(terms$owners, function(label) {
    mean(rowSums(samples$gamma[, mentions(samples$gamma, label), drop = FALSE] == 1) > 0)
  }, 0)
  chains <- c(options$n_draws, options$n_chains)
  lines <- function(factors, index, size) {
    random_lines(run$fit$X, samples$beta, factors, index, cbind(1, data$u)[, seq_len(size)])
  }
  visits <- tabulate(data$subject)
  own <- lines(c("id", "cluster"), data$subject, 2)[, visits > 1 | all(visits == 1), , drop = FALSE]
  draws <- list(
    basis = basis, coefficients = array(draws, c(dim(draws)[1:2], chains)),
    noise = array(if (linear) samples$sigma2 else 1, chains), inclusion = c(NaN, inclusion),
    effect_basis = cbind(1, data$grid_u), effect_root = moment_roots(own, chains)
  )
  group_draws <- function(name, index, size) {
    drawn <- lines(name, index, size)
    list(
      basis = cbind(1, data$grid_u)[, seq_len(size), drop = FALSE],
      effects = array(drawn, c(dim(drawn)[1:2], chains)), root = moment_roots(drawn, chains)
    )
  }
  factors <- groups$factors(data)
  draws$groups <- unname(Map(group_draws, names(factors), factors, 1 + groups$have_curves(data)))
  posterior$add_draws(result, draws, list(), standard)
}

# (functions x levels x draws) the random effects of the `factors` together, in each level of
# `index`. The package centres and rescales these terms, so the lines are read from its fit.
random_lines <- function(design, coefficients, factors, index, functions) {
  random <- Reduce(`|`, lapply(factors, \(name) mentions(design, name)))
  weights <- t(coefficients[, random, drop = FALSE])
  functions <- as.matrix(functions)
  lines <- vapply(split(seq_along(index), index), function(rows) {
    parts <- qr.coef(qr(functions[rows, , drop = FALSE]), design[rows, random, drop = FALSE])
    replace(parts, is.na(parts), 0) %*% weights
  }, matrix(0, ncol(functions), ncol(weights)))
  aperm(lines, c(1, 3, 2))
}

# Roots of the second moments of such lines, over the levels.
moment_roots <- function(lines, chains) {
  moments <- apply(lines, 3, tcrossprod) / ncol(lines)
  posterior$roots_of(array(moments, c(nrow(lines), nrow(lines), chains)))
}

sample_model <- function(standard, terms, options, data, level) {
  sloped <- c(id = TRUE, cluster = if (standard$clustered) TRUE, groups$have_curves(data))
  shapes <- vapply(terms$smooths, \(smooth) sprintf("lin(%1$s) + sm(%1$s)", smooth$label), "")
  constant <- vapply(terms$smooths, `[[`, NA, "constant")
  changing <- paste(c(sprintf("lin(%s)", terms$curves), shapes[!constant]), collapse = " + ")
  parts <- c(
    paste0("(lin(u) + sm(u))", if (nzchar(changing)) sprintf(" * (%s)", changing)),
    sprintf("lin(%s)", terms$constants),
    shapes[constant],
    sprintf(ifelse(sloped, "rnd(%1$s) + rnd(%1$s):lin(u)", "rnd(%1$s)"), names(sloped))
  )
  formula <- stats::reformulate(parts, "y", env = asNamespace("spikeSlabGAM"))
  chains <- list(
    nChains = options$n_chains, burnin = options$n_warmup, chainLength = options$n_draws,
    thin = options$thin, useRandomStart = options$random_start, verbose = FALSE
  )
  # Chains run in turn: every method of a comparison gets one core.
  before <- base::options(mc.cores = 1)
  on.exit(base::options(before))
  start <- list(seed = sample.int(1e9, 1))
  family <- units$response$family_of(data)
  model <- switch(family,
    binomial = list(scale = data$trials),
    poisson = list(offset = level + log(data$exposure)),
    list()
  )
  frame <- cbind(standard$frame[c("y", "u", "id", "cluster")], terms$variables)
  frame[names(groups$factors(data))] <- groups$factors(data)
  if (family == "binomial") frame$y <- data$y / data$trials
  spikeSlabGAM::spikeSlabGAM(
    formula,
    data = frame, family = family, model = model, mcmc = chains, start = start
  )
}

mentions <- function(columns, label) grepl(sprintf("(%s)", label), colnames(columns), fixed = TRUE)

# (nodes x curves x draws). The package centres each interaction on its main effects, so a column of
# covariate v is a(u) + b(u) v, where a and b are among the functions of the mean curve. Regression
# recovers both exactly; a goes to the intercept. A smooth has a b for each of its main columns.
curve_draws <- function(design, coefficients, standard, terms, nodes) {
  u <- standard$frame$u
  of_mean <- grepl("^(u\\(Int\\)|lin\\(u\\)|sm\\(u\\))[.0-9]*$", colnames(design))
  functions <- design[, of_mean, drop = FALSE]
  first <- !duplicated(u)
  at_nodes <- apply(functions[first, ], 2, \(values) stats::splinefun(u[first], values)(nodes))
  # (functions x draws) x curves
  curves <- matrix(0, ncol(functions) * nrow(coefficients), 1 + length(standard$labels))
  curves[, 1] <- t(coefficients[, of_mean, drop = FALSE])
  for (label in names(terms$variables)) {
    own <- mentions(design, label)
    main <- main_columns(design[, own, drop = FALSE], label, terms, standard$covariates$values)
    products <- do.call(cbind, lapply(asplit(main$values, 2), \(values) functions * c(values)))
    parts <- if (any(grepl(":", colnames(design)[own], fixed = TRUE))) {
      qr.coef(qr(products, tol = 1e-10), design[, own, drop = FALSE])
    } else {
      kronecker(qr.coef(qr(main$values), design[, own, drop = FALSE]), diag(1, ncol(functions), 1))
    }
    parts <- tcrossprod(replace(parts, is.na(parts), 0), coefficients[, own, drop = FALSE])
    dim(parts) <- c(ncol(functions), ncol(main$values), nrow(coefficients))
    parts <- matrix(aperm(parts, c(1, 3, 2)), ncol = ncol(main$values))
    curves[, main$curves] <- curves[, main$curves] + tcrossprod(parts, main$to_curves)
    warn_of_loss(main, functions, parts, terms$smooths[[label]]$term)
  }
  draws <- at_nodes %*% matrix(curves, ncol(functions))
  aperm(array(draws, c(length(nodes), nrow(coefficients), ncol(curves))), c(1, 3, 2))
}

# A constant and the variable's main columns. sm() is another spline than the panel's, so its
# columns are carried to the panel's by least squares, and a little of them is `lost`.
main_columns <- function(design, label, terms, covariates) {
  smooth <- terms$smooths[[label]]
  if (is.null(smooth)) {
    curves <- c(1, 1 + match(label, terms$owners))
    return(list(values = cbind(1, terms$variables[[label]]), curves = curves, to_curves = diag(2)))
  }
  values <- cbind(1, design[, !grepl(":", colnames(design), fixed = TRUE)])
  ours <- qr(cbind(1, covariates[, smooth$columns]))
  list(
    values = values, curves = c(1, 1 + smooth$columns), to_curves = qr.coef(ours, values),
    lost = qr.resid(ours, values)
  )
}

warn_of_loss <- function(main, functions, parts, term) {
  if (is.null(main$lost)) {
    return()
  }
  means <- rowsum(parts, rep_len(seq_len(ncol(functions)), nrow(parts))) * ncol(functions)
  lost <- sqrt(mean(rowSums((functions %*% means) * main$lost)^2)) / nrow(parts)
  if (lost > most_lost) {
    warning(
      "spikeSlabGAM's smooth is rougher than the knots of ", term, " can follow, and this fit ",
      "has only what they can. Raise k in that term."
    )
  }
}
