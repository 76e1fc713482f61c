\name{vcm_contrast}
\alias{vcm_band}
\alias{vcm_contrast}
\alias{vcm_slope}
\alias{vcm_shape}
\alias{vcm_test}
\alias{vcm_discoveries}
\title{Bands, Contrasts, Tests and Discoveries}
\description{
Which covariates matter, and when. \code{vcm_band} gives bands for curves, \code{vcm_contrast}
for a weighted sum of them, and \code{vcm_slope} for a curve's derivative. \code{vcm_test} tests
one term, a factor or several together, and \code{vcm_discoveries} tests them all.
\code{vcm_shape} gives a term such as \code{s(age)} or \code{since(law)} as a function of its
covariate, or of the time since the switch.
}
\usage{
vcm_band(fit, terms, times = NULL, level = 0.95, kind = "simultaneous")

vcm_contrast(fit, weights, times = NULL, level = 0.95, kind = "simultaneous")

vcm_slope(fit, term, times = NULL, level = 0.95, kind = "simultaneous")

vcm_shape(fit, term, values = NULL, time = NULL, level = 0.95,
          kind = "simultaneous")

vcm_test(fit, term, hypothesis = c("zero", "constant", "linear"))

vcm_discoveries(fit, fdr = 0.1)
}
\arguments{
\item{fit}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{terms, term}{Terms such as \code{"Diet[2]"}. \code{vcm_band} and \code{vcm_test} also take a
whole factor, such as \code{"Diet"}.}
\item{times}{Times, in the units of the data. By default, 101 across them.}
\item{values}{Of the covariate, or times since the switch. By default, 101 across the data.}
\item{time}{The time at which to give the shape. By default it is averaged over the visits.}
\item{level}{The probability with which a band or an interval holds.}
\item{kind}{\code{"simultaneous"} holds the whole curve, and \code{"pointwise"} the value
at each time alone.}
\item{weights}{A vector of weights, named by term. A reference level may be named.}
\item{hypothesis}{The null hypothesis: the curves are zero, or are constant in time; or a smooth is
linear.}
\item{fdr}{The false discovery rate.}
}
\value{
A band is a data frame with \code{time}, \code{estimate}, \code{lower} and \code{upper}; that of
\code{vcm_band} also has \code{term}, and a shape has \code{value} for \code{time}. Contrasts and slopes have the attribute \code{excludes_zero},
a data frame with the \code{start}, \code{end} and \code{sign} of each stretch in which the band lies
on one side of zero.

\code{vcm_test} returns an \code{htest}, whose \code{p.value} is not adjusted for other tests.
\code{vcm_discoveries} returns names, the strongest evidence first; a factor counts once.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  vcm_discoveries(fit)
  vcm_test(fit, "Diet", "constant")
  third <- vcm_contrast(fit, c("Diet[3]" = 1, "Diet[2]" = -1), times = c(7, 21))
  third
  attr(third, "excludes_zero")
})
}
