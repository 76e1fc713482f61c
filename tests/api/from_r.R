# A session of an R user. Its argument is a folder for what comes back.

source(reticulate::import("vcm_bridge")$r_file())
setwd(commandArgs(trailingOnly = TRUE))
keep <- function(table, name) utils::write.csv(table, paste0(name, ".csv"), row.names = FALSE)

chicks <- ChickWeight
keep(chicks, "chicks")
formula <- log(weight) ~ Diet
fit <- vcm_fit(
  formula, chicks, "Chick", "Time", "projection",
  n_basis = 3, seed = 1, times = c(2, 10.5), terms = "Diet[3]"
)
stopifnot(is.logical(fit$terms$selected), is.character(fit$terms$term))
for (name in c("curves", "bands")) keep(fit[[name]], name)
stopifnot(nobs(fit) == 578, length(utils::capture.output(fit)) < 30, nrow(nlme::ranef(fit)) == 50)
stopifnot(identical(fit$python$method, "projection"), !exists("run_task"))
keep(data.frame(prediction = vcm_predict(fit, chicks[c(300, 1), ])), "predictions")

chicks$pen <- as.integer(chicks$Chick) %% 5
penned <- suppressWarnings(vcm_fit(log(weight) ~ (1 | pen), chicks, "Chick", "Time", n_draws = 20))
pens <- nlme::ranef(penned, times = 10, grouping = "pen")
stopifnot(nrow(pens) == 5, isTRUE(all.equal(pens[[1]], vcm_groups(penned)$estimate)))
stopifnot(identical(vcm_variances(penned)$grouping, c("pen", "subject", "noise")))
chicks$pen <- NULL

# The rival uses a global value, a global function and an attached package.
library(splines)
degrees <- 3
trend <- function(data) predict(lm(y ~ ns(u, degrees), data[c("y", "u")]), list(u = data$grid_u))
rival <- function(data, options) {
  curves <- matrix(0, length(data$grid), length(data$terms))
  curves[, 1] <- trend(data) + options$shift
  list(curves = curves)
}
methods <- list(list("projection", n_basis = 3), shifted = list(rival, shift = 2))
comparison <- vcm_compare(formula, chicks, "Chick", "Time", methods, folds = 2)
keep(comparison$scores, "scores")

rehearsal <- vcm_rehearse(formula, chicks, "Chick", "Time", methods[1], replicates = 2)
keep(rehearsal$replicates, "replicates")

refusal <- tryCatch(vcm_fit(formula, chicks, "Hen", "Time"), DataError = conditionMessage)
writeLines(refusal, "refusal.txt")
