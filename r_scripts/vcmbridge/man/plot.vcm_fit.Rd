\name{plot.vcm_fit}
\alias{plot.vcm_fit}
\title{Draw a Fit}
\description{
Draws the unshrunken curves with their bands, checks of the residuals, subjects' own curves,
or adjusted means beside their differences.
}
\usage{
\method{plot}{vcm_fit}(x, terms = NULL, which = c("curves", "diagnostics", "subjects", "means"),
     subjects = NULL, level = 0.95, kind = "simultaneous", ...,
     scale = "difference", values = NULL, reference = NULL, at = NULL)
}
\arguments{
\item{x}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{terms}{Terms or whole factors. By default all, or among more than nine the intercept
and the most influential of those selected. For \code{"means"}, one covariate.}
\item{which}{What to draw.}
\item{subjects}{Ids. By default six, from the lowest random effect to the highest.}
\item{level}{The level of the bands. \code{NULL} leaves them out.}
\item{kind}{\code{"simultaneous"} holds the whole curve, and \code{"pointwise"} the value
at each time alone.}
\item{scale, values, reference, at}{For \code{"means"}, as in \code{\link{vcm_differences}}. With
\code{scale = NULL} the means alone are drawn.}
\item{\dots}{Arguments of \code{\link{plot.default}} for every panel, such as \code{ylim}.}
}
\value{
\code{x}, invisibly.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  plot(fit, "Diet")
  plot(fit, which = "subjects")
})
}
