# A new R process, which does not attach the package, opens what first_session.R stored.

list2env(readRDS("results.rds"), globalenv())
grDevices::pdf(NULL)
stopifnot(identical(lapply(mget(names(printed)), utils::capture.output), printed))
plot(comparison)
plot(study)
stopifnot(nobs(fit) == nrow(chicks), !reticulate::py_available())

library(vcmbridge)
attr(fit, "store")$question <- NULL # or the stored table of effects would answer
stopifnot(all.equal(eval(answers), found, tolerance = 1e-9))
stopifnot(identical(fit$python$method, "joint"))
cat("The results are whole.")
