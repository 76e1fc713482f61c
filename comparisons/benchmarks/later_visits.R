# lmer's and mgcv's squared errors on the rows that each column out1, out2, ... holds out.
# Usage: Rscript later_visits.R FILE.csv, whose other columns are subject, time, y, x1, x2, ...

rows <- utils::read.csv(commandArgs(TRUE))
rows$subject <- factor(rows$subject)
rows$time <- (rows$time - min(rows$time)) / diff(range(rows$time))
covariates <- grep("^x", names(rows), value = TRUE)
rows[covariates] <- lapply(rows[covariates], function(values) c(scale(values)))

size <- min(8, length(unique(rows$time)) - 1)
own_size <- min(size, if (nlevels(rows$subject) > 200) 4 else 5) # mgcv is cubic in their total
plain <- paste(c("1", covariates), collapse = " + ")
smooths <- sprintf("s(time, by = %s, k = %d)", covariates, min(5, size))
mixed <- stats::as.formula(sprintf("y ~ time * (%s) + (time | subject)", plain))
additive <- stats::reformulate(c(
  sprintf("s(time, k = %d)", size),
  if (length(covariates) < 6) smooths else covariates,
  sprintf("s(time, subject, bs = 'fs', k = %d)", own_size)
), "y")

for (held_out in rows[grep("^out", names(rows))]) {
  training <- rows[held_out == 0, ]
  test <- rows[held_out == 1, ]
  fits <- list(lme4::lmer(mixed, training), mgcv::bam(additive, data = training, discrete = TRUE))
  cat(vapply(fits, function(fit) sum((test$y - stats::predict(fit, test))^2), 0), "\n")
}
