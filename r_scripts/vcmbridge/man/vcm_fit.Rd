\name{vcm_fit}
\alias{vcm_fit}
\alias{print.vcm_fit}
\alias{nobs.vcm_fit}
\alias{$.vcm_result}
\alias{[[.vcm_result}
\alias{vcmbridge}
\alias{vcmbridge-package}
\title{Fit a Varying Coefficient Model}
\description{
Fits a curve in time for each covariate's effect, beside an intercept curve and a
random curve for each subject. Covariates may outnumber subjects.
}
\usage{
vcm_fit(formula, data, subject, time, method = "joint", ..., family = NULL,
        trials = NULL, exposure = NULL, weights = NULL, cluster = NULL,
        reading = list(), times = NULL, terms = NULL, level = 0.95,
        kind = "simultaneous", offset = NULL, subset = NULL, na.action = NULL)
}
\arguments{
\item{formula}{The response and the covariates, as in \code{log(y) ~ a * b}. Curves in
time and subjects' effects are built in, so it has no \code{s()} and no random terms.
As in \code{\link{glm}}, it may have \code{cbind(successes, failures)} or \code{offset(log(days))}.}
\item{data}{A data frame with a row for each visit.}
\item{subject, time}{The names of those columns. Times are numbers or dates.}
\item{method}{A name such as \code{"joint"}, \code{"gee"}, \code{"two-stage"} or \code{"mgcv"}, the path
of an R file, or a function as described in \code{\link{vcm_compare}}.}
\item{\dots}{\code{seed}, and the method's options, such as \code{unpenalized = "treatment"}
or \code{constant = "age"}. The manual of vcm-bridge lists them.}
\item{family}{\code{gaussian} (the default), \code{binomial} or \code{poisson}, as a name, a
function or its result; or \code{"negative-binomial"} or \code{mgcv::nb()}, whose dispersion
is estimated. The links are the identity, the logit and the log.}
\item{trials, exposure, offset, weights}{The number of trials behind a count of successes,
the time or size that a count is proportional to, an offset, and the visits' weights. Each
is a column, quoted or not, or an expression in the columns. Only the ratios of weights
matter, so they never count repeats; but with a binomial response that is a share, they are
its trials. The offset of a Gaussian response is subtracted from it, also in predictions.}
\item{subset, na.action}{As in \code{\link{glm}}: the rows to fit, and \code{na.omit} or
\code{na.fail}, which is the default.}
\item{cluster}{The name of a column that groups subjects who are not independent.}
\item{reading}{Further options for the data, such as \code{list(missing = "drop")}.
Missing values are an error by default.}
\item{times}{Where \code{curves} and \code{bands} are evaluated. By default, at 101 times.}
\item{terms}{The terms in \code{bands}. By default, the first 20 that were selected.}
\item{level}{The probability with which a band or an interval holds.}
\item{kind}{\code{"simultaneous"} holds the whole curve, and \code{"pointwise"} the value
at each time alone.}
}
\value{
A list of class \code{vcm_fit}, which \code{\link{saveRDS}} stores whole, with the data.
\item{curves}{The curves that predict: \code{term}, \code{time} and \code{estimate}.}
\item{bands}{The same columns, with \code{lower} and \code{upper}.}
\item{terms}{Each term's size and its test of being zero.}
\item{selected}{The covariates' terms whose curve is not zero. Report
\code{\link{vcm_discoveries}}, not these.}
\item{method, formula, call}{What was fitted. \code{\link{update}} uses them.}
\item{python}{The Python object.}

\code{nobs} counts the visits. Errors have the class \code{VcmError}, and warnings
\code{VcmWarning}.
}
\seealso{
\code{\link{summary.vcm_fit}}, \code{\link{plot.vcm_fit}}, \code{\link{predict.vcm_fit}},
\code{\link{vcm_contrast}}, \code{\link{vcm_convergence}}, and \code{vignette("vcmbridge")}.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, subject = "Chick", time = "Time")
  fit
  summary(fit)
})
}
