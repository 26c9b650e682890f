# A fitted model. coef(), fitted(), residuals() and nobs() find their fields by the names that lm has.

new_fit <- function(outcome, basis) {
  report <- outcome$report$list
  column <- function(name) vapply(report$coefficients, function(line) or_na(line[[name]]), 0)
  terms <- lm_names(vapply(report$coefficients, `[[`, "", "term"), report$model, basis)
  rows <- from_one(report$rows)
  fields <- list(
    coefficients = stats::setNames(column("coefficient"), terms), standard_errors = column("standard_error"),
    low = column("low"), high = column("high"), level = report$level, rows = rows, nobs = length(rows),
    fitted.values = stats::setNames(report$fitted, rows),
    residuals = stats::setNames(report$labels - report$fitted, rows)
  )
  new_result(c(outcome, list(basis = basis)), fields, "dopt_fit")
}

vcov.dopt_fit <- function(object, ...) {
  terms <- names(coef(object))
  covariance <- unlist(object$report$covariance)
  if (length(covariance) == 0) covariance <- NA_real_
  matrix(covariance, length(terms), length(terms), dimnames = list(terms, terms))
}

confint.dopt_fit <- function(object, parm, level = object$level, ...) {
  if (!isTRUE(all.equal(level, object$level))) {
    refuse("level", sprintf("is %g in this fit; give another to dopt_fit()", object$level))
  }
  ends <- cbind(object$low, object$high)
  dimnames(ends) <- list(names(coef(object)), paste(signif(50 + c(-50, 50) * level, 4), "%"))
  if (missing(parm)) ends else ends[parm, , drop = FALSE]
}

predict.dopt_fit <- function(object, newdata = NULL, type = c("link", "response"), ...) {
  type <- match.arg(type)
  means <- object$fitted.values
  if (!is.null(newdata)) {
    means <- run_job("score", with_basis(newdata, object$engine$basis), list(...), from = object$engine)$scores
    if (is_in_memory(newdata)) names(means) <- rownames(newdata)
  }
  family <- object$report[["glm"]]
  if (type == "response" || is.null(family)) means else if (family == "logistic") stats::qlogis(means) else log(means)
}

as.data.frame.dopt_fit <- function(x, ...) {
  data.frame(
    term = names(coef(x)), coefficient = unname(coef(x)), standard_error = x$standard_errors, low = x$low, high = x$high
  )
}
