# A fit for emmeans and marginaleffects: a linear model with a coefficient for each basis function.
# Its curves are those of coef() and confint(), on the link's scale.

linear_model <- function(fit) {
  found <- remembered(fit, "coefficients")
  names <- paste0("basis", seq_along(found$coefficients))
  list(
    coefficients = stats::setNames(found$coefficients, names),
    covariance = matrix(found$covariance, length(names), dimnames = list(names, names))
  )
}

# For one trial, or one unit of exposure. Derivatives ask for the same few rows again and again.
model_matrix <- function(fit, rows) {
  data <- remembered(fit, "data")
  rows <- with_derived(as.data.frame(rows, check.names = FALSE), about(fit)$derived)
  needed <- c(data$subject, about(fit)$time, data$covariates)
  rows <- list2DF(as.list(rows)[intersect(needed, names(rows))])
  store <- attr(fit, "store")
  known <- Find(function(one) identical(one$rows, rows), store$matrices)
  if (is.null(known)) {
    known <- c(about_fit(fit, "matrix", rows = rows), list(rows = rows))
    store$matrices <- utils::head(c(list(known), store$matrices), 4)
  }
  known$value
}

predictors_of <- function(fit) c(remembered(fit, "data")$covariates, about(fit)$time)

# Only emmeans calls the next two methods, so it is loaded, and need not be a dependency.
of_emmeans <- function(name) getExportedValue("emmeans", name)

# The times of a schedule are a factor, so that the grid has each visit and not their average.
recover_fit_data <- function(object, data = NULL, ...) {
  if (is.null(data)) data <- model.frame.vcm_fit(object)
  time <- about(object)$time
  if (is.numeric(data[[time]]) && all(data[[time]] %in% about(object)$times)) {
    data[[time]] <- factor(data[[time]])
  }
  quoted <- paste0("`", predictors_of(object), "`")
  terms <- stats::terms(stats::reformulate(paste0(quoted, " * `", time, "`")))
  of_emmeans("recover_data")(call("vcm_fit", object$formula), terms, NULL, data = data, ...)
}

fit_basis <- function(object, trms, xlev, grid, ...) {
  time <- about(object)$time
  if (is.factor(grid[[time]])) grid[[time]] <- as.numeric(as.character(grid[[time]]))
  model <- linear_model(object)
  family <- about(object)$family
  link <- list(family = sub("negative-", "Negative ", family), link = links[[family]])
  freedom <- function(k) about_fit(object, "freedom", weights = as.list(unname(k)))$value
  list(
    X = model_matrix(object, grid[predictors_of(object)]),
    bhat = unname(model$coefficients), nbasis = matrix(NA), V = unname(model$covariance),
    dffun = function(k, dfargs) dfargs$freedom(k), dfargs = list(freedom = freedom),
    misc = of_emmeans(".std.link.labels")(link, list())
  )
}

# marginaleffects takes only the classes that it has been told of.
allow_marginaleffects <- function() {
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "vcm_fit"))
}

.onLoad <- function(libname, pkgname) allow_marginaleffects()

get_fit_coef <- function(model, ...) {
  if (is.null(attr(model, "basis"))) linear_model(model)$coefficients else attr(model, "basis")
}

set_fit_coef <- function(model, coefs, ...) `attr<-`(model, "basis", coefs)

get_fit_vcov <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  if (!is.null(vcov) && !isTRUE(vcov)) {
    refuse("A fit's errors are cluster-robust, or from its posterior. Leave out vcov.")
  }
  linear_model(model)$covariance
}

get_fit_predict <- function(model, newdata = model.frame.vcm_fit(model), type = NULL, ...) {
  type <- match.arg(type, c("response", "link"))
  values <- drop(model_matrix(model, newdata) %*% get_fit_coef(model))
  if (type == "response") values <- stats::make.link(links[[about(model)$family]])$linkinv(values)
  rowid <- if (is.null(newdata[["rowid"]])) seq_along(values) else newdata[["rowid"]]
  data.frame(rowid, estimate = values)
}

# What marginaleffects asks of insight.
get_fit_data <- function(x, ...) model.frame.vcm_fit(x)

find_fit_formula <- function(x, ...) {
  formula <- stats::reformulate(paste0("`", predictors_of(x), "`"), as.name(about(x)$response))
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}
