\name{vcm_compare}
\alias{vcm_compare}
\alias{vcm_rehearse}
\alias{print.vcm_comparison}
\alias{summary.vcm_comparison}
\alias{plot.vcm_comparison}
\title{Compare Methods on Your Data}
\description{
\code{vcm_compare} scores methods on held-out subjects, which judges prediction.
\code{vcm_rehearse} judges the curves, bands and discoveries themselves, by a plasmode
simulation: it plants known curves in your subjects' visits and residuals.
}
\usage{
vcm_compare(formula, data, subject, time, methods = NULL, ..., family = NULL,
            trials = NULL, exposure = NULL, weights = NULL, cluster = NULL,
            reading = list(), out = NULL, offset = NULL, subset = NULL,
            na.action = NULL)

vcm_rehearse(formula, data, subject, time, methods = NULL, ..., family = NULL,
             trials = NULL, exposure = NULL, weights = NULL, cluster = NULL,
             reading = list(), out = NULL, offset = NULL, subset = NULL,
             na.action = NULL)

\method{plot}{vcm_comparison}(x, terms = NULL, ...)
}
\arguments{
\item{formula, data, subject, time, family, trials, exposure, weights, cluster, reading, offset,
subset, na.action}{As
for \code{\link{vcm_fit}}.}
\item{methods}{A vector or list of names, paths of R files, or functions. Its names are
labels, and a method with options is \code{list("mgcv", select = TRUE)}.}
\item{\dots}{\code{seed} and \code{jobs}; for \code{vcm_compare} also \code{folds}, \code{repeats}, \code{terms} and
others; for \code{vcm_rehearse} also \code{replicates}, \code{active}, \code{signal} and others. For
\code{plot}, arguments of \code{\link{plot.default}}.}
\item{out}{A folder for the report, its figures and its tables.}
\item{x}{A comparison.}
\item{terms}{The terms to draw. By default, those of the report.}
}
\details{
A function takes \code{(data, options)}, where \code{data} has \code{y}, \code{time}, \code{subject}, \code{x}, \code{z},
\code{terms} and \code{grid}. It returns a list whose \code{curves} is a matrix of \code{grid} by \code{terms}.
It runs in an R process of its own, with the global objects and attached packages that
its code names.
}
\value{
\code{vcm_compare} returns a list of class \code{vcm_comparison}, with the data frames \code{scores},
\code{differences}, \code{curves}, \code{terms}, \code{effects} and the
report's other tables, and each method's \code{discoveries}. Printing it gives
the verdict, and \code{summary} and \code{tidy} give the scores. \code{vcm_rehearse} returns a
\code{\link{vcm_study}}.
}
\examples{
if (vcm_available()) withAutoprint({
  vcm_compare(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "ridge", folds = 3)
})
}
