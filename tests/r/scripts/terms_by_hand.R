# The packages on a table of the raw variables, with the terms written as their manuals have them.

# mgcv's linear predictor for `new` rows, without the subjects' effects: with the groups', and not.
by_mgcv <- function(rows, new, knots) {
  tables <- lapply(list(rows, new), function(columns) {
    table <- as.data.frame(columns)
    table$z1 <- table$z1 - mean(rows$z1) # its centre would change the mean curve's penalty
    table$since <- pmax(table$elapsed, 0)
    table$on <- as.numeric(table$elapsed >= 0)
    table$before <- pmin(table$ahead, max(knots$before))
    for (name in c("id", "site", "rater")) table[[name]] <- factor(table[[name]])
    table
  })
  model <- suppressWarnings(mgcv::bam(
    y ~ s(u, k = 4) + s(u, by = z1, k = 4) + on +
      s(x1, bs = "cr", k = length(knots$x1)) + ti(x1, u, k = c(length(knots$x1), 4)) +
      s(since, bs = "cr", k = length(knots$since)) +
      s(before, bs = "cr", k = length(knots$before)) +
      s(id, bs = "re") + s(site, bs = "re") + s(site, u, bs = "re") + s(rater, bs = "re"),
    data = tables[[1]], knots = knots, discrete = TRUE
  ))
  without <- function(terms, ...) {
    stats::predict(model, tables[[2]], exclude = terms, discrete = FALSE, ...)
  }
  random <- grep("id|site|rater", vapply(model$smooth, `[[`, "", "label"), value = TRUE)
  c(without("s(id)", se.fit = TRUE), list(population = without(random)))
}

by_lmer <- function(rows) {
  rows <- as.data.frame(rows)
  model <- lme4::lmer(y ~ z1 * u + (1 | id) + (u | site) + (1 | rater), rows)
  # The errors of fixed and random effects together, from Henderson's equations.
  parts <- lme4::getME(model, c("X", "Z", "Lambda"))
  columns <- as.matrix(cbind(parts$X, parts$Z %*% parts$Lambda))
  random <- seq_len(ncol(columns)) > 4
  covariance <- stats::sigma(model)^2 * solve(crossprod(columns) + diag(as.numeric(random)))
  stopifnot(names(lme4::getME(model, "cnms"))[1] == "id")
  columns[, 4 + seq_along(unique(rows$id))] <- 0
  list(
    fit = stats::predict(model, re.form = ~ (u | site) + (1 | rater)),
    se.fit = sqrt(rowSums((columns %*% covariance) * columns)),
    site = lme4::VarCorr(model)$site[, ], rater = lme4::VarCorr(model)$rater[1]
  )
}
