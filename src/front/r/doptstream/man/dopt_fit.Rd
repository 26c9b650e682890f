\name{dopt_fit}
\alias{dopt_fit}
\alias{confint.dopt_fit}
\alias{predict.dopt_fit}
\alias{vcov.dopt_fit}
\title{Fit the Model to the Labels}
\description{
After a sample, estimates the fit to all rows, with help from the rows that have no label.
After a design, it is the ordinary fit, whose intervals hold only if the model is true.
}
\usage{
dopt_fit(result, data = NULL, ...)

\method{vcov}{dopt_fit}(object, ...)

\method{confint}{dopt_fit}(object, parm, level = object$level, ...)

\method{predict}{dopt_fit}(object, newdata = NULL, type = c("link", "response"), ...)
}
\arguments{
  \item{result}{A sample or a design, or its output folder.}
  \item{data}{The table that the rows were picked from. It may be left out if that was given by its paths.}
  \item{...}{For \code{dopt_fit}, the settings \code{labels}, \code{response}, \code{glm}, \code{proxy}, \code{level} and
    \code{missing}. Without \code{labels}, the response is read from \code{data}. Labels are a vector or a data frame with a
    line for each of \code{result$rows}, or a data frame with the run's \code{id}, or paths.}
  \item{object}{A fit.}
  \item{parm}{The names or the numbers of some coefficients.}
  \item{level}{It must be the level that \code{dopt_fit} was given, whose default is 0.95.}
  \item{newdata}{A table. The default is the labelled rows. A row with a missing value gets \code{NA}.}
  \item{type}{The scale, as for \code{\link{predict.glm}}.}
}
\value{
A \code{dopt_fit}. It has \link[=dopt_result]{the common methods}, and \code{coef}, \code{fitted} and \code{residuals}, which
are on the scale of the response. Coefficients are named as \code{\link{lm}} names them.
}
\examples{
set.seed(1)
sample <- dopt_sample(quakes[c("depth", "stations")], ~ depth + log(stations), size = 100)
fit <- dopt_fit(sample, quakes[c("depth", "stations")], labels = quakes$mag[sample$rows])
cbind(coef(fit), confint(fit))
sqrt(diag(vcov(fit)))
predict(fit, data.frame(depth = 100, stations = 30))
}
