# An R user's session. It leaves tables for Python to check, and results for a later session.

library(vcmbridge) # nolint: object_usage_linter. It is installed only for the test.
keep <- function(table, name) utils::write.csv(table, paste0(name, ".csv"), row.names = FALSE)
refusal <- function(code) tryCatch(code, VcmError = conditionMessage)

# The rows are shuffled, since every answer must come back in the order given.
set.seed(1)
chicks <- as.data.frame(ChickWeight)[sample(nrow(ChickWeight)), ]
keep(chicks, "chicks")
fit <- vcm_fit(log(weight) ~ Diet, chicks, "Chick", "Time", seed = 1)
writeLines(utils::capture.output(fit), "fit.txt")
writeLines(utils::capture.output(summary(fit)), "summary.txt")
vcm_save(fit, "chicks.vcm")

answers <- quote(list(
  effects = generics::tidy(fit, conf.int = TRUE, conf.level = 0.9),
  table = data.frame(coef(summary(fit)), coef = coef(fit), confint(fit, level = 0.9)),
  visits = data.frame(
    predict = predict(fit), fitted = fitted(fit), residuals = residuals(fit),
    predict(fit, chicks, interval = "prediction")
  ),
  ranef = data.frame(subject = rownames(ranef(fit)), value = ranef(fit, times = 14)[[1]]),
  slope = vcm_slope(fit, "Diet[3]", times = 7),
  draws = as.data.frame(posterior::as_draws_df(posterior::as_draws(fit, 14, "Diet[3]")))
))
for (name in names(found <- eval(answers))) keep(found[[name]], name)
keep(suppressWarnings(loo::loo(fit))$pointwise, "loo")

methods <- list("ridge", few = list("projection", n_basis = 3))
comparison <- vcm_compare(log(weight) ~ Diet, chicks, "Chick", "Time", methods, folds = 2)
design <- list(n_subjects = c(20, 40), n_times = 6, n_invariant = 3, n_active = 1)
study <- vcm_study(methods = methods, design = design, against = "ridge", replicates = 2)
keep(study$replicates, "replicates")
kept <- mget(c("fit", "comparison", "study", "chicks", "answers", "found"))
saveRDS(c(kept, printed = list(lapply(kept[1:3], utils::capture.output))), "results.rds")

# With every term constant and independent errors, gee solves the equations of glm().
visits <- expand.grid(time = 1:4, id = 1:40)
visits <- transform(visits, x = stats::rnorm(160), days = stats::runif(160, 1, 3), n = 5 + time)
visits$won <- stats::rbinom(160, visits$n, stats::plogis(visits$x))
visits$lost <- visits$n - visits$won
beside_glm <- function(formula, family, ...) {
  plain <- list(working = "independence", constant = "all", within = "none", n_basis = 1)
  model <- list(formula, visits, "id", "time", "gee", family = family, ...)
  ours <- do.call(vcmbridge::vcm_fit, c(model, plain))
  theirs <- do.call(stats::glm, list(formula, family, visits, ...))
  cbind(c(coef(ours), predict(ours, visits[3, ])), c(coef(theirs), predict(theirs, visits[3, ])))
}
keep(name = "families", rbind(
  beside_glm(cbind(won, lost) ~ x, binomial),
  beside_glm(cbind(won, n - won) ~ x, "binomial"),
  beside_glm(won ~ x + offset(log(days)), poisson(link = "log")),
  beside_glm(won ~ offset(days / 2) + x, poisson),
  beside_glm(won ~ x, gaussian, weights = quote(1 / days))
))

many <- stats::reformulate(c(paste0("x", 1:3000), "offset(log(days))"), "won")
stopifnot(length(vcmbridge:::summands(many[[3]])) == 3001)

writeLines(con = "refusals.txt", c(
  refusal(vcm_fit(won ~ x, visits, "id", "time", family = binomial("probit"))),
  refusal(vcm_fit(won ~ x, visits, "id", "time", family = quasipoisson)),
  refusal(vcm_fit(won ~ x, visits, "id", "time", weights = 1:3)),
  refusal(predict(fit, chicks, re.form = NA)),
  refusal(plot(fit, "Diet[9]")),
  refusal(confint(vcm_fit(won ~ x, visits, "id", "time", "ridge")))
))
