\name{dopt_sample}
\alias{dopt_sample}
\alias{dopt_svydesign}
\title{Draw a Weighted Sample}
\description{
Draws distinct rows whose weighted fit estimates the fit to all rows, whether or not the model is true.
\code{dopt_svydesign} makes the sample a design of the \pkg{survey} package.
}
\usage{
dopt_sample(data = NULL, formula = NULL, size = NULL, ...)

dopt_svydesign(sample)
}
\arguments{
  \item{data, formula, size}{As for \code{\link{dopt_select}}.}
  \item{...}{The settings of \code{\link{dopt_select}}, but for those of the criterion and the search. \code{include} takes an
    earlier sample to add rows to, and \code{update} one to bring up to date with the table.}
  \item{sample}{A result of \code{dopt_sample}.}
}
\value{
A \code{dopt_sample}, with \link[=dopt_result]{methods}, \code{rows}, and \code{weights}: 1 over each row's chance of being drawn.
The survey design has the sample's groups as its strata.
}
\examples{
set.seed(1)
first <- dopt_sample(quakes, mag ~ depth + stations, size = 60)
both <- dopt_sample(quakes, mag ~ depth + stations, size = 100, include = first)
sum(weights(both))
if (requireNamespace("survey")) survey::svymean(~mag, dopt_svydesign(both))
}
