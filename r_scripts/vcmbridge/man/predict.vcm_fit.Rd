\name{predict.vcm_fit}
\alias{predict.vcm_fit}
\alias{fitted.vcm_fit}
\alias{residuals.vcm_fit}
\alias{ranef.vcm_fit}
\alias{ranef}
\alias{vcm_predict}
\alias{vcm_diagnostics}
\alias{vcm_checks}
\alias{vcm_variation}
\alias{vcm_variances}
\alias{vcm_groups}
\title{Predictions, Residuals and Random Effects}
\description{
\code{predict} gives the population's curves at each row, and adds subjects' own curves if
asked. \code{fitted} and \code{residuals} include subjects' own curves unless asked not to, as
those of \pkg{lme4} do.
}
\usage{
\method{predict}{vcm_fit}(object, newdata = NULL, subjects = NULL, history = NULL,
        interval = c("none", "prediction"), level = 0.95, type = NULL, ...,
        se.fit = FALSE)

\method{fitted}{vcm_fit}(object, subjects = TRUE, ...)

\method{residuals}{vcm_fit}(object, type = c("response", "standardised"), subjects = TRUE, ...)

\method{ranef}{vcm_fit}(object, times = NULL, grouping = NULL, ...)

vcm_predict(fit, newdata)

vcm_diagnostics(fit)

vcm_checks(fit)

vcm_variation(fit, times = NULL)

vcm_variances(fit, level = 0.95)

vcm_groups(fit, grouping = NULL, level = 0.95)
}
\arguments{
\item{object, fit}{A result of \code{\link{vcm_fit}} or \code{\link{vcm_load}}.}
\item{newdata}{Rows with the time and the covariates. By default, the fitted rows.}
\item{subjects}{Whether to add each subject's expected random effect, and its groups'. \code{predict} does
so by default only with \code{history} or \code{interval}.}
\item{history}{Visits with responses, of fitted or new subjects, matched by id. They
take the place of the fitted rows, and nothing is refitted.}
\item{interval}{\code{"prediction"} adds limits for a new measurement.}
\item{level}{The probability with which a band or an interval holds.}
\item{type}{For \code{predict}, \code{"link"} (the default) or \code{"response"}; subjects'
own predictions are always on the scale of the response. With \code{trials} that is the
number of successes, and not the probability. For \code{residuals}, \code{"standardised"} gives the error
of predicting each visit from the subject's earlier ones, over its standard
deviation. These are independent and standard normal if the model is right.}
\item{se.fit}{Whether to return a list of \code{fit} and \code{se.fit}, the posterior standard
deviation of the population's curves at each row. A method without draws gives the
standard error behind its bands.}
\item{times}{Where curves are evaluated. \code{ranef} takes the times of the visits by
default, or 11 across them if there are more than 25.}
\item{grouping}{That of a term such as \code{(1 | school)}: \code{"school"}, or for the inner
one of \code{(1 | school/class)} \code{"school:class"}. By default \code{ranef} gives the
subjects, and \code{vcm_groups} every grouping.}
\item{\dots}{Not used, and an error if given.}
}
\details{
\code{predict} uses the shrunken curves, such as the posterior mean. For new subjects set
\code{subjects = TRUE}, which adds what their covariates say of their random effects. That is the
call whose error \code{\link{vcm_compare}} reports, and the curves alone can have several times as much.
}
\section{Warning}{
With a binary or count response, \code{type = "response"} is the risk or rate of a typical
subject, whose random effect is zero. That is not the population's. In \code{HSAUR3::toenail} a
typical patient's risk at the first visit is about 0.09, and 0.37 of the patients are affected.
For the population, use \code{\link{vcm_means}}, or \code{subjects = TRUE} with new subjects. The
curves of \code{"gee"} are the population's already.
}
\value{
Predictions and residuals are vectors in the order of the rows, without any that were
dropped. With \code{interval} they are a matrix of \code{fit}, \code{lwr} and \code{upr}. A response
written as \code{log(y)} stays on that scale. \code{vcm_predict} is \code{predict} at its defaults.

\code{ranef} returns a data frame of subjects, or groups, by times. \code{vcm_groups} returns each
group's effect, averaged over time, with an interval. \code{vcm_diagnostics} returns the tables
\code{visits} and \code{correlation}, and \code{vcm_checks} a row for each check that failed.
\code{vcm_variances} returns the variances of any groups, subjects and noise, with intervals.
\code{vcm_variation} returns the random effects' principal
\code{components} and their \code{variances}, the \code{noise}, and the \code{shares} of the variance that
are due to covariates, subjects and noise.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  so_far <- data.frame(Chick = "new", Diet = 3, Time = c(0, 6), weight = c(41, 80))
  wanted <- data.frame(Chick = "new", Diet = 3, Time = c(12, 21))
  exp(predict(fit, wanted, history = so_far, interval = "prediction"))
  head(ranef(fit, times = c(7, 21)))
})
}
