# The rival packages as their manuals would have a user call them, on standardised data. Each
# returns the population's fitted value at every visit, by the package's own means.

visits <- function(data) {
  covariates <- scale(cbind(data$x[data$subject, ], data$z))
  colnames(covariates) <- paste0("v", seq_len(ncol(covariates)))
  data.frame(y = c(scale(data$y)), u = data$u, id = factor(data$subject), covariates)
}

unscale <- function(values, data) mean(data$y) + stats::sd(data$y) * c(values)

by_vcbart <- function(data, n_trees = 50) {
  frame <- visits(data)
  fit <- VCBART::VCBART_cs(
    frame$y, data$subject, tabulate(data$subject), as.matrix(frame[-(1:3)]),
    Z_cont_train = cbind(2 * frame$u - 1), nd = 20, burn = 10, M = n_trees, verbose = FALSE
  )
  first <- fit$betahat.train[, , 2] * stats::sd(data$y) / stats::sd(data$x[data$subject, 1])
  list(fitted = unscale(fit$yhat.train.mean, data), upper = apply(first, 2, stats::quantile, 0.9))
}

by_fosr <- function(data) {
  frame <- visits(data)
  times <- sort(unique(frame$u))
  y <- tapply(frame$y, frame[c("id", "u")], identity)
  x <- cbind(1, as.matrix(frame[!duplicated(frame$id), -(1:3)]))
  fit <- fosr::fosr(unname(y), times, x, nsave = 20, nburn = 10)
  curves <- sapply(seq_len(ncol(x)), \(j) fosr::get_post_alpha_tilde(fit$fk, fit$alpha[, j, ]))
  dim(curves) <- c(20, length(times), ncol(x))
  at <- match(frame$u, times)
  first <- curves[, at, 2] * stats::sd(data$y) / stats::sd(data$x[data$subject, 1])
  fitted <- rowSums(colMeans(curves)[at, ] * x[data$subject, ])
  list(fitted = unscale(fitted, data), upper = apply(first, 2, stats::quantile, 0.9))
}

by_spikeslabgam <- function(data) {
  options(mc.cores = 1)
  formula <- y ~ (lin(u) + sm(u)) * (lin(v1) + lin(v2) + lin(v3)) + rnd(id) + rnd(id):lin(u)
  environment(formula) <- asNamespace("spikeSlabGAM")
  start <- list(seed = sample.int(1e9, 1))
  chains <- list(chainLength = 20, burnin = 10, verbose = FALSE)
  fit <- spikeSlabGAM::spikeSlabGAM(formula, visits(data), mcmc = chains, start = start)
  terms <- grep("rnd", names(fit$predvars), value = TRUE, invert = TRUE)
  parts <- sapply(terms, function(term) rowMeans(spikeSlabGAM::getPosteriorTerm(term, fit)))
  list(fitted = unscale(rowSums(parts) + fit$postMeans$beta[1] * fit$X[, 1], data))
}

by_fosr_vs <- function(data) {
  frame <- visits(data)
  wide <- frame[!duplicated(frame$id), -(1:3)]
  wide$y <- matrix(frame$y, nrow(wide), byrow = TRUE)
  fit <- refund::fosr.vs(y ~ ., wide, nbasis = 4, method = "grMCP", max.iter_num = 1)
  list(fitted = unscale(t(fit$fitted.values), data))
}

by_mboost <- function(data) {
  library(mboost) # nolint: object_usage_linter. The package is optional.
  formula <- y ~ bbs(u) + bbs(u, by = v1) + bbs(u, by = v2) + bbs(u, by = v3) +
    brandom(id) %X% bbs(u)
  fit <- mboost::gamboost(formula, visits(data), control = mboost::boost_control(mstop = 40))
  folds <- sapply(1:5, function(fold) as.numeric(data$folds != fold))
  n_steps <- mboost::mstop(mboost::cvrisk(fit, folds, papply = lapply))
  parts <- suppressWarnings(stats::predict(fit[n_steps], which = 1:4))
  list(fitted = unscale(rowSums(parts) + fit$offset, data), n_steps = n_steps)
}
