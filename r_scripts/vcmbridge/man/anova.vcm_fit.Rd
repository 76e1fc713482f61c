\name{anova.vcm_fit}
\alias{anova.vcm_fit}
\alias{vcov.vcm_fit}
\alias{model.frame.vcm_fit}
\alias{AIC.vcm_fit}
\alias{glance.vcm_fit}
\alias{augment.vcm_fit}
\title{R's General Tools on a Fit}
\description{
Tests of the terms, the covariance of the effects, and the use of a fit with \pkg{emmeans},
\pkg{marginaleffects} and \pkg{broom}.
}
\usage{
\method{anova}{vcm_fit}(object, ..., hypothesis = c("zero", "constant"))

\method{vcov}{vcm_fit}(object, ...)

\method{model.frame}{vcm_fit}(formula, ...)
}
\arguments{
\item{object, formula}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{hypothesis}{That a term has no effect at any time, or that its effect is constant.}
\item{\dots}{Not used.}
}
\details{
\pkg{emmeans} and \pkg{marginaleffects} see the unshrunken curves of \code{coef}, with their
joint covariance, for fits of up to 200 terms. The time is a predictor like the others, and
for \pkg{emmeans} up to 25 distinct times are a factor. Their values are for one trial or one
unit of exposure, without any offset.

For a binary or count response fitted by \code{"joint"}, both packages describe a typical
subject, whose random effect is zero, as they do with \code{glmer}. The population's risks and
rates are those of \code{\link{vcm_means}}.

\code{glance(fit)} gives one row about the fit. \code{augment(fit)} adds \code{.fitted} and \code{.resid},
which have the subjects' own curves, \code{.fixed}, which has not, and \code{.std.resid}. It takes
\code{data} or \code{newdata}.

A fit has no \code{AIC}, \code{BIC} or \code{logLik}. \code{loo::loo(fit)} serves instead.
}
\value{
\code{anova} returns a table with a row for each covariate, of the tests of \code{\link{vcm_test}}.
\code{vcov} returns the covariance of \code{coef(object)}. \code{model.frame} returns the rows that were
fitted.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  anova(fit)
  vcov(fit)
})
}
