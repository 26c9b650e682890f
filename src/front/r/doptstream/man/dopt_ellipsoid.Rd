\name{dopt_ellipsoid}
\alias{dopt_ellipsoid}
\alias{dopt_score}
\title{Enclose All Rows, and Score New Ones}
\description{
\code{dopt_ellipsoid} finds the smallest ellipsoid around all rows. \code{dopt_score} says how far out other rows lie.
}
\usage{
dopt_ellipsoid(data = NULL, formula = NULL, ...)

dopt_score(data, run, ...)
}
\arguments{
  \item{data, formula, ...}{As for \code{\link{dopt_select}}.}
  \item{run}{An ellipsoid or a design, or its output folder. It decides the terms.}
}
\value{
A \code{dopt_ellipsoid} has \code{center}, \code{matrix}, \code{semi_axes} and \code{log_volume}. Its \code{rows} are those that
it rests on, and have \code{weights}.

A score is above 1 outside the ellipsoid. It is \code{NA} for a row with a missing value, and infinite for a new level.
}
\examples{
hull <- dopt_ellipsoid(faithful)
plot(hull)
points(faithful)
dopt_score(data.frame(eruptions = c(3, 9), waiting = 70), hull)
}
