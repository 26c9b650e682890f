# The functions of the package. Each is the command of the same name.

dopt_select <- function(data = NULL, formula = NULL, size = NULL, ...) {
  new_rows(run_model("select", data, formula, list(size = size, ...)), data, "dopt_design")
}

dopt_sample <- function(data = NULL, formula = NULL, size = NULL, ...) {
  new_rows(run_model("sample", data, formula, list(size = size, ...)), data, "dopt_sample")
}

dopt_evaluate <- function(data, rows, formula = NULL, ...) {
  new_rows(run_model("evaluate", data, formula, list(design = rows, ...)), data, "dopt_design")
}

dopt_ellipsoid <- function(data = NULL, formula = NULL, ...) {
  new_ellipsoid(run_model("ellipsoid", data, formula, list(...)))
}

dopt_score <- function(data, run, ...) {
  if (is.character(run)) {
    return(run_job("score", data, list(...), from = list(path = as_path(run, "run")))$scores)
  }
  if (!inherits(run, "dopt_result") || is.null(run$engine$ellipsoid)) {
    refuse("run", "must be a design with a bound, an ellipsoid, or the output folder of one")
  }
  run_job("score", with_basis(data, run$engine$basis), list(...), from = run$engine)$scores
}

dopt_fit <- function(result, data = NULL, ...) {
  settings <- list(...)
  if (is.character(result)) {
    return(new_fit(run_job("fit", data, c(settings, run = result)), NULL))
  }
  if (!inherits(result, "dopt_rows")) {
    refuse("result", "must be a sample, a design, or the output folder of one")
  }
  basis <- result$engine$basis
  labels <- with_row_numbers(settings[["labels"]], result, data, settings[["response"]])
  is_logistic <- identical(c(settings[["glm"]], result$report$settings[["glm"]])[1], "logistic")
  settings$labels <- if (is_logistic && is.data.frame(labels)) with_events(labels, result) else labels
  settings$measured <- with_basis(settings[["measured"]], basis)
  new_fit(run_job("fit", with_basis(data, basis), settings, from = held_rows(result, "result")), basis)
}

dopt_svydesign <- function(sample) {
  if (!inherits(sample, "dopt_sample")) {
    refuse("sample", "must come from dopt_sample(), since a design has no weights")
  }
  rows <- as.data.frame(sample)
  groups <- unlist(strsplit(as.character(sample$report$settings$group), ",", fixed = TRUE))
  strata <- if (length(groups) > 0) interaction(rows[groups], drop = TRUE)
  # Brewer's approximation allows for rows that were certain to be drawn.
  survey::svydesign(~1, strata = strata, fpc = pmin(1 / sample$weights, 1), pps = "brewer", data = rows)
}
