# Plots in base graphics. The caller's arguments take the place of ours.

draw <- function(defaults, ...) {
  do.call(graphics::plot, utils::modifyList(defaults, list(...)))
}

plot.dopt_rows <- function(x, columns = NULL, ...) {
  frame <- as.data.frame(x)
  if (is.null(columns)) {
    numbers <- names(Filter(function(column) is.numeric(column) && any(is.finite(column)), frame))
    columns <- utils::head(c(intersect(x$terms, numbers), setdiff(numbers, x$terms)), 2)
  }
  axes <- utils::tail(c(list(pick = seq_along(x$rows), row = x$rows), frame[columns]), 2)
  runs <- stats::ave(x$weights, x$rows, FUN = sum)
  sizes <- 1.5 * sqrt(runs / max(runs))
  draw(list(x = axes[[1]], y = axes[[2]], xlab = names(axes)[1], ylab = names(axes)[2], cex = sizes), ...)
  invisible(x)
}

plot.dopt_ellipsoid <- function(x, columns = 1:2, ...) {
  if (length(x$center) < 2) refuse("x", "has one coordinate, and so no outline")
  # The shadow of an ellipsoid has a block of the inverse of its matrix.
  spread <- chol(solve(x$matrix)[columns, columns])
  angles <- seq(0, 2 * pi, length.out = 200)
  outline <- sweep(cbind(cos(angles), sin(angles)) %*% spread, 2, x$center[columns], "+")
  draw(list(x = outline, type = "l"), ...)
  invisible(x)
}

plot.dopt_fit <- function(x, ...) {
  heights <- rev(seq_along(coef(x)))
  old <- graphics::par(mar = c(4, min(2 + max(nchar(names(coef(x)))) / 2, 15), 2, 1))
  on.exit(graphics::par(old))
  limits <- range(coef(x), x$low, x$high, na.rm = TRUE)
  draw(list(x = coef(x), y = heights, xlim = limits, pch = 19, yaxt = "n", xlab = "coefficient", ylab = ""), ...)
  graphics::segments(x$low, heights, x$high, heights)
  graphics::abline(v = 0, lty = 3)
  graphics::axis(2, heights, names(coef(x)), las = 1)
  invisible(x)
}
