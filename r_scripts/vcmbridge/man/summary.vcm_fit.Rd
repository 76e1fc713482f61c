\name{summary.vcm_fit}
\alias{summary.vcm_fit}
\alias{print.summary.vcm_fit}
\alias{coef.vcm_fit}
\alias{confint.vcm_fit}
\alias{tidy.vcm_fit}
\alias{vcm_effects}
\title{The Table of Effects}
\description{
Each term's effect, averaged over the visits, with its standard error, interval and
p-value. With a family the effects are on the scale of the link. \code{summary} also has the
variances, the state of convergence, and the checks that failed.
}
\usage{
\method{summary}{vcm_fit}(object, between = NULL, ...)

\method{print}{summary.vcm_fit}(x, digits = max(3, getOption("digits") - 3), most = 30, ...)

\method{coef}{vcm_fit}(object, times = NULL, between = NULL, ..., shrunken = FALSE)

\method{confint}{vcm_fit}(object, parm, level = 0.95, between = NULL, ...)

vcm_effects(fit, level = 0.95, between = NULL)
}
\arguments{
\item{object, fit}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{between}{The first and last time of a window to average over. By default,
all visits.}
\item{x}{A summary.}
\item{digits}{The number of significant digits.}
\item{most}{The most terms to print. Those with the least p-values are shown.}
\item{times}{If given, \code{coef} returns the curves at these times.}
\item{shrunken}{Whether those are the curves that \code{predict} uses, such as the posterior mean.
By default they are the unshrunken ones of the effects, bands, means, plots and tests.}
\item{parm}{Terms or factors by name, or terms by position. By default, all.}
\item{level}{The probability with which a band or an interval holds.}
\item{\dots}{\code{print} passes these to \code{\link{printCoefmat}}. The others take none.}
}
\details{
An effect that changes sign can average to zero. \code{\link{vcm_test}} and \code{\link{vcm_discoveries}}
test whole curves.

With \pkg{broom} or \pkg{generics}, \code{tidy(fit)} gives the table under broom's names.
It takes \code{conf.int}, \code{conf.level}, \code{exponentiate} and \code{between}.
}
\value{
\code{vcm_effects} returns a data frame with \code{term}, \code{estimate}, \code{se}, \code{df}, \code{lower},
\code{upper}, \code{p_value}, \code{q_value} and further columns. A factor has a row for its joint
test. \code{summary} holds that as \code{effects}, and the usual matrix as \code{coefficients}.

\code{coef} returns a named vector or, with \code{times}, a matrix of times by terms. \code{confint}
returns a matrix with a row for each term.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  summary(fit, between = c(14, 21))
  confint(fit, "Diet")
  coef(fit, times = c(7, 14, 21))
})
}
