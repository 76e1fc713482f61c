# The packages' own calls for binary and count responses, with lines in time for curves.

visits <- function(data) {
  frame <- data.frame(data[c("y", "u", "trials", "exposure")], w = data$weights, id = data$subject)
  frame$v <- cbind(data$x[data$subject, , drop = FALSE], data$z)
  frame$share <- frame$y / frame$trials
  frame
}

by_geepack <- function(data, working) {
  frame <- visits(data)
  model <- geepack::geeglm(
    share ~ u * v + offset(log(exposure)),
    family = data$family, data = frame, weights = frame$trials * frame$w, id = frame$id,
    corstr = working, control = geepack::geese.control(epsilon = 1e-10, maxit = 100)
  )
  first <- replace(numeric(length(stats::coef(model))), 3, 1)
  list(
    link = drop(model$linear.predictors), correlation = model$geese$alpha,
    se = sqrt(drop(first %*% stats::vcov(model) %*% first))
  )
}

by_glmer <- function(data) {
  frame <- visits(data)
  model <- lme4::glmer(
    share ~ factor(u) + v + offset(log(exposure)) + (1 | id),
    family = data$family, data = frame, weights = frame$trials, nAGQ = 15,
    control = lme4::glmerControl(optimizer = "bobyqa")
  )
  own <- startsWith(names(lme4::fixef(model)), "v")
  list(estimate = lme4::fixef(model)[own], se = sqrt(diag(as.matrix(stats::vcov(model))))[own])
}

# The linear predictor without any random effect, which the rivals approach as penalties vanish.
by_glm <- function(data) {
  frame <- visits(data)
  model <- stats::glm(
    share ~ u * v + offset(log(exposure)),
    family = data$family, data = frame, weights = frame$trials * frame$w
  )
  list(link = unname(model$linear.predictors))
}
