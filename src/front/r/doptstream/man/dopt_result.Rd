\name{dopt_result}
\alias{dopt_result}
\alias{as.data.frame.dopt_ellipsoid}
\alias{as.data.frame.dopt_fit}
\alias{as.data.frame.dopt_rows}
\alias{plot.dopt_ellipsoid}
\alias{plot.dopt_fit}
\alias{plot.dopt_rows}
\alias{print.dopt_result}
\alias{print.summary.dopt_result}
\alias{summary.dopt_result}
\title{Methods of Results}
\description{
Every result prints, and has a summary, a plot and a data frame. It is a plain list, which \code{\link{saveRDS}} keeps whole.
}
\usage{
\method{print}{dopt_result}(x, ...)

\method{summary}{dopt_result}(object, ...)

\method{as.data.frame}{dopt_rows}(x, ...)

\method{plot}{dopt_rows}(x, columns = NULL, ...)
}
\arguments{
  \item{x, object}{A result.}
  \item{columns}{The two columns to plot. The default is the first two that are numbers, terms before others.}
  \item{...}{Graphical parameters, for \code{plot}.}
}
\value{
The data frame of a design or a sample has a line for each pick, and that of a sample has the column \code{dopt_weight}.
In a plot, the area of a point is its weight or its repeats. \code{weights} gives 1 for each pick of a design.

The data frame and the plot of a fit have the coefficients with their intervals.
}
\examples{
design <- dopt_select(faithful, ~ eruptions + waiting, size = 10)
summary(design)
plot(design)
head(as.data.frame(design))
}
