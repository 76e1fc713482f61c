\name{vcm_means}
\alias{vcm_means}
\alias{vcm_differences}
\alias{vcm_means_latex}
\title{Adjusted Means and Their Differences}
\description{
The mean, risk or rate at each level of a covariate over time, were all subjects at that
level, and each level's difference, ratio or odds ratio against the reference level.
}
\usage{
vcm_means(fit, covariate, times = NULL, level = 0.95, values = NULL, between = NULL,
          at = NULL)

vcm_differences(fit, covariate, times = NULL, scale = "difference", level = 0.95,
                values = NULL, reference = NULL, between = NULL, at = NULL)

vcm_means_latex(fit, covariate, times = NULL, scale = "difference", level = 0.95,
                values = NULL, reference = NULL, between = NULL, at = NULL)
}
\arguments{
\item{fit}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{covariate}{The name of a column. Every term that uses it follows, interactions too.}
\item{times}{By default those of the visits, or 11 across them if there are more than 25.}
\item{level}{The probability with which each interval holds.}
\item{values}{The levels or numbers to set the covariate to. By default all that it has, or
its quartiles if it is numeric and has more than six.}
\item{between}{In place of \code{times}, the first and last time of a window to average over.}
\item{at}{Values at which to hold other covariates, as \code{list(sex = "female")}.}
\item{scale}{\code{"difference"}, \code{"ratio"} or \code{"odds ratio"}.}
\item{reference}{The level or number to compare with. By default, the first.}
}
\details{
Means are on the scale of the response, for one trial or one unit of exposure. They are
averaged over the subjects' other covariates and over their random effects, and so describe
the population. They rest on the unshrunken estimates with cluster-robust errors, or on the
draws of a fit with \code{bands = "credible"}. Intervals and p-values are pointwise.

\code{plot(fit, covariate, "means")} draws them, with the observed means.
}
\value{
A data frame with \code{level}, \code{time}, \code{estimate}, \code{se}, \code{lower} and \code{upper}, and for
differences \code{p_value}. \code{vcm_means_latex} returns the text of one LaTeX table of both.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(weight ~ Diet, ChickWeight, "Chick", "Time", "gee", working = "functional")
  vcm_means(fit, "Diet", times = 21)
  vcm_differences(fit, "Diet", between = c(14, 21), scale = "ratio")
})
}
