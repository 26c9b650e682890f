# What the functions return. Results are plain lists, so saveRDS() keeps them whole.

new_result <- function(outcome, fields, classes) {
  engine <- outcome[intersect(c("stream", "added_columns", "population_file", "basis", "summary"), names(outcome))]
  engine$report <- outcome$report$json
  engine$ellipsoid <- outcome[["ellipsoid"]]$json
  if (isFALSE(outcome$is_complete)) {
    warn("the solver stopped short of `tol`, and report$status says why. The bound holds all the same")
  }
  structure(c(fields, list(report = outcome$report$list, engine = engine)), class = c(classes, "dopt_result"))
}

or_na <- function(value) {
  if (is.null(value)) NA_real_ else value
}

from_one <- function(rows) {
  if (all(rows < .Machine$integer.max)) as.integer(rows + 1) else rows + 1
}

new_rows <- function(outcome, data, class) {
  design <- outcome$report$list$design
  rows <- from_one(design$rows)
  is_sample <- class == "dopt_sample"
  fields <- list(
    rows = rows, weights = if (is_sample) outcome$weights else rep(1, length(rows)),
    log_det = or_na(design$log_det), efficiency = or_na(design$efficiency), cost = design$cost,
    terms = outcome$report$list$input$terms,
    frame = if (is_in_memory(data) || !is.null(outcome$columns)) picked_frame(outcome, data, rows)
  )
  if (!is_sample) fields[c("support", "support_weights")] <- list(from_one(outcome$weighted_rows), outcome$weights)
  new_result(outcome, fields, c(class, "dopt_rows"))
}

new_ellipsoid <- function(outcome) {
  parts <- outcome$ellipsoid$list
  factor <- do.call(rbind, parts$factor)
  colnames(factor) <- parts$terms
  fields <- list(
    center = stats::setNames(parts$center, parts$terms), factor = factor, matrix = crossprod(factor),
    semi_axes = parts$semi_axes, log_volume = parts$log_volume, terms = parts$terms,
    rows = from_one(outcome$weighted_rows), weights = outcome$weights
  )
  new_result(outcome, fields, "dopt_ellipsoid")
}

print.dopt_result <- function(x, ...) {
  text <- in_r_words(x$engine$summary)
  if (inherits(x, "dopt_fit")) {
    print(as.data.frame(x), digits = 4, row.names = FALSE)
    # The engine's own table of coefficients comes first, and has its names.
    text <- sub("(?s)^.*?\n\n", "\n", text, perl = TRUE)
  }
  cat(text)
  invisible(x)
}

summary.dopt_result <- function(object, ...) {
  parts <- list(result = object, warnings = in_r_words(as.character(object$report$warnings)))
  if (inherits(object, "dopt_fit")) {
    parts$coefficients <- cbind(Estimate = coef(object), "Std. Error" = object$standard_errors, confint(object))
  } else if (inherits(object, "dopt_rows")) {
    parts$columns <- summary(as.data.frame(object))
  }
  structure(parts, class = "summary.dopt_result")
}

print.summary.dopt_result <- function(x, ...) {
  print(x$result)
  cat(sprintf("Warning     %s\n", x$warnings), sep = "")
  if (!is.null(x$columns)) {
    cat("\nThe picked rows:\n")
    print(x$columns)
  }
  invisible(x)
}

as.data.frame.dopt_rows <- function(x, ...) {
  if (is.null(x$frame)) refuse("mem", "was too low for the columns of the picked rows; raise it, or give `output`")
  frame <- x$frame
  if (inherits(x, "dopt_sample")) {
    # The table may be an earlier sample. Its weights get an underscore, as they would in design.csv.
    names(frame) <- sub("^(dopt_weight_*)$", "\\1_", names(frame))
    frame$dopt_weight <- x$weights
  }
  frame
}

as.data.frame.dopt_ellipsoid <- function(x, ...) {
  data.frame(row = x$rows, weight = x$weights)
}
