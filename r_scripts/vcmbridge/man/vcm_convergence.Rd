\name{vcm_convergence}
\alias{vcm_convergence}
\alias{vcm_log_density}
\alias{simulate.vcm_fit}
\alias{as_draws.vcm_fit}
\alias{loo.vcm_fit}
\title{Posterior Draws and Predictive Distributions}
\description{
Convergence diagnostics of a Bayesian method, and the predictive distribution of new
subjects, with their random curves integrated out.
}
\usage{
vcm_convergence(fit, variances = FALSE)

vcm_log_density(fit, newdata = NULL)

\method{simulate}{vcm_fit}(object, nsim = 1, seed = NULL, newdata = NULL, ...)
}
\arguments{
\item{fit, object}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{variances}{Whether to add rows for the variances and the sampler's named parameters.}
\item{newdata}{Rows of visits. By default, the fitted rows.}
\item{nsim}{The number of simulations.}
\item{seed}{A whole number. By default it is drawn from R's generator.}
\item{\dots}{Not used, and an error if given.}
}
\details{
With \pkg{posterior}, \code{as_draws(fit, times, terms)} gives the draws, and so do
\code{as_draws_array} and \code{as_draws_df}. The variable \code{age[3]} is that curve at the third
of the attribute \code{times}. By default they are of the intercept and the selected terms,
at the times of \code{\link{ranef.vcm_fit}}. The variances and named parameters follow.

With \pkg{loo}, \code{loo(fit)} leaves out one subject at a time, and \code{loo_compare} takes
its results.
}
\value{
\code{vcm_convergence} returns a data frame of each term's R-hat and effective sample
sizes. \code{vcm_log_density} returns the log density of each subject's responses together.
\code{simulate} returns a data frame with a column for each simulation.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  head(vcm_log_density(fit))
  head(simulate(fit, 3, seed = 1))
})
}
