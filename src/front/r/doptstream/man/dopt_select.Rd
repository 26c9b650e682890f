\name{dopt_select}
\alias{dopt_select}
\alias{doptstream}
\title{Pick an Optimal Design}
\description{
Picks the rows that tell a regression most if its model is true, and proves how good they are.
}
\usage{
dopt_select(data = NULL, formula = NULL, size = NULL, ...)
}
\arguments{
  \item{data}{A data frame, a tibble, a data.table or a matrix. Or paths and URLs of tables, such as Parquet or CSV files.}
  \item{formula}{The model. Without one, the terms are an intercept, the numbers, the logicals and the factors, but no
    identifier. If the engine cannot make its terms and the data is in memory, \code{\link{model.matrix}} makes them.}
  \item{size}{The number of rows, or a text such as \code{"1\%"}. The default is one row for each term.}
  \item{...}{Further settings. Each flag of the program \command{dopt-stream} is one, with \code{_} for \code{-}.}
}
\section{Common settings}{
\describe{
  \item{\code{criterion}}{\code{"D"}, \code{"A"} or \code{"I"}.}
  \item{\code{distinct}}{\code{FALSE} allows a row to be picked again.}
  \item{\code{where}}{A condition as text, such as \code{"age > 18 and site != 'east'"}.}
  \item{\code{include}, \code{exclude_rows}}{Rows: their numbers from 1, a logical vector, values of \code{id}, or an earlier result.}
  \item{\code{id}}{A column that tells all rows apart, so that they can be found in a table that has changed.}
  \item{\code{group}, \code{per_group}, \code{quota}}{Columns, and the rows of each of their groups. A quota is a list such as
    \code{list(north = 5, south = c(2, NA))}, or a data frame with the group's columns, \code{min} and \code{max}.}
  \item{\code{cost}, \code{budget}}{A column of costs, and the most that the rows may cost in all.}
  \item{\code{glm}, \code{coefficients}}{\code{"logistic"} or \code{"poisson"}, and a named vector or a fitted model to plan at.}
  \item{\code{row_weight}}{A column or a vector, such as the inverse variances of the responses.}
  \item{\code{seed}}{Without it, \code{\link{set.seed}} governs the call. Give one if a rerun is to use saved state.}
  \item{\code{output}, \code{mem}, \code{threads}, \code{time_limit}, \code{quiet}}{A folder for result files, limits, and whether to hide progress.}
  \item{\code{job}}{An earlier result or its \file{report.json}, to run that again.}
}
}
\section{Conditions}{
An error has the class \code{dopt_error}, and one of \code{dopt_setting_error}, \code{dopt_input_error},
\code{dopt_resource_error}, \code{dopt_stopped_error} and \code{dopt_internal_error}. Its field \code{arguments} has the
settings that it names, and a fault in the data may have \code{row} and \code{column}. A warning has the class \code{dopt_warning}.
}
\value{
A \code{dopt_design}, which has \link[=dopt_result]{methods} and these fields:
  \item{rows}{The picked rows, counted from 1, ascending and with any repeats.}
  \item{efficiency}{A proved lower bound on the efficiency, among all designs of this size.}
  \item{log_det}{The logarithm of \code{det(crossprod(X) / nrow(X))}.}
  \item{support, support_weights}{The rows of the best approximate design, and their shares.}
  \item{report}{The content of \file{report.json}. As in all result files, its rows count from 0.}
}
\seealso{\code{\link{dopt_sample}} if the model may be wrong, and \code{\link{dopt_fit}}.}
\examples{
grid <- expand.grid(heat = -2:2, time = -2:2, oven = c("old", "new"))
design <- dopt_select(grid, ~ heat * time + I(heat^2) + oven, size = 12)
design
as.data.frame(design)
}
