\name{vcm_study}
\alias{vcm_study}
\alias{print.vcm_study}
\alias{summary.vcm_study}
\alias{plot.vcm_study}
\title{Run a Simulation Study}
\description{
Runs every method on every replicate of every scenario of a Monte Carlo study.
}
\usage{
vcm_study(spec = list(), ..., replicates = NULL, out = NULL, jobs = 1,
          scheduler = NULL)

\method{plot}{vcm_study}(x, measure = NULL, ...)
}
\arguments{
\item{spec}{A TOML file, the name of one that ships with vcm-bridge, or a list with the
same keys.}
\item{\dots}{Keys of the spec: \code{methods}, as for \code{\link{vcm_compare}}; \code{design}, a list in
which a vector is an axis of the grid; \code{seed}, \code{bands}, \code{tests}, \code{fdr} and others. For
\code{plot}, arguments of \code{\link{plot.default}}.}
\item{replicates}{Overrides every count in the spec.}
\item{out}{A folder for the report. A study that was stopped resumes from it.}
\item{jobs}{The number of processes; -1 is one for each core.}
\item{scheduler}{The address of a Dask scheduler, in place of \code{jobs}.}
\item{x}{A study.}
\item{measure}{One of those in \code{x$summary}. By default, the integrated squared error.}
}
\details{
A method's options are crossed too: \code{list("mine.R", scale = c(0.1, 1))} runs both
settings, if the default of \code{scale} is one value. \code{list(f, sweep = list(scale = c(0.1, 1)))}
does so for any method, and so for a function.

\code{generator} is a function as for \code{\link{vcm_calibrate}}. \code{measures} is a named list of
functions from a fit to a number; \code{list(f, best = "lowest")} says which value is best. That
fit is a list of \code{times}, the matrices \code{curves} and \code{truth}, \code{declared}, \code{inclusion},
the draws of the \code{parameters}, \code{true_parameters}, \code{details} and \code{data}.
}
\value{
A list of class \code{vcm_study}, with the data frames \code{summary} (means and their Monte
Carlo standard errors), \code{replicates}, \code{contrasts}, \code{slopes} and \code{problems}. \code{summary}
and \code{tidy} give the first.
}
\examples{
if (vcm_available()) withAutoprint({
  design <- list(n_subjects = c(30, 60), n_times = 8, n_invariant = 5, n_active = 2)
  study <- vcm_study(methods = c("ridge", "mean-curve"), design = design, replicates = 3)
  study
  plot(study)
})
}
