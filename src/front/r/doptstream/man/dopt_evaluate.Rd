\name{dopt_evaluate}
\alias{dopt_evaluate}
\title{Judge Rows That Were Picked by Other Means}
\description{
Compares rows with the bound on all designs of their size.
}
\usage{
dopt_evaluate(data, rows, formula = NULL, ...)
}
\arguments{
  \item{data, formula, ...}{As for \code{\link{dopt_select}}.}
  \item{rows}{Their numbers from 1, a logical vector, values of \code{id}, or an earlier result.}
}
\value{
A \code{dopt_design}, as from \code{\link{dopt_select}}.
}
\examples{
dopt_evaluate(quakes, 1:20, ~ depth + mag)$efficiency
}
