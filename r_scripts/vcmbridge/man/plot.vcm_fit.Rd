\name{plot.vcm_fit}
\alias{plot.vcm_fit}
\title{Draw a Fit}
\description{
Draws curves with their bands, checks of the residuals, or subjects' own curves.
}
\usage{
\method{plot}{vcm_fit}(x, terms = NULL, which = c("curves", "diagnostics", "subjects"),
     subjects = NULL, level = 0.95, kind = "simultaneous", ...)
}
\arguments{
\item{x}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{terms}{Terms or whole factors. By default, the intercept and the most
influential covariates.}
\item{which}{What to draw.}
\item{subjects}{Ids. By default six, from the lowest random effect to the highest.}
\item{level}{The level of the bands. \code{NULL} leaves them out.}
\item{kind}{\code{"simultaneous"} holds the whole curve, and \code{"pointwise"} the value
at each time alone.}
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
