\name{vcm_trace}
\alias{vcm_trace}
\title{Trace Plots of a Sampler's Chains}
\description{
Draws each chain of the sampler's named parameters, its variances and its curves.
}
\usage{
vcm_trace(fit, names = NULL, time = NULL, ...)
}
\arguments{
\item{fit}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}} that has posterior draws.}
\item{names}{Rows of \code{\link{vcm_convergence}(fit, variances = TRUE)}. By default up to
nine: variances and parameters first, and of each kind those that mixed worst.}
\item{time}{The time at which curves are shown. By default, the middle of the data.}
\item{\dots}{Arguments of \code{\link{plot.default}}.}
}
\value{
Invisibly, the draws that were plotted, as a data frame with \code{.chain} and \code{.iteration}.
}
\examples{
if (vcm_available()) withAutoprint({
  file <- vcm_new_method(tempfile(fileext = ".R"), sampler = TRUE)
  vcm_trace(vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", file))
})
}
