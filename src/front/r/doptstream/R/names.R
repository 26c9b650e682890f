# The engine's names of terms, such as site=b*dose, as lm has them: siteb:dose.

lm_names <- function(terms, model, basis) {
  known <- c("(intercept)" = "(Intercept)", if (is.null(basis)) factor_names(model) else basis$names)
  # A star between brackets is a part of a calculation.
  between_parts <- "(\\((?:[^()]++|(?1))*\\))(*SKIP)(*F)|\\*"
  of_term <- function(term) {
    parts <- if (term %in% names(known)) term else strsplit(gsub(between_parts, "\r", term, perl = TRUE), "\r")[[1]]
    paste(ifelse(parts %in% names(known), known[parts], parts), collapse = ":")
  }
  vapply(terms, of_term, "", USE.NAMES = FALSE)
}

# The name of each factor of a product, where lm has another.
factor_names <- function(model) {
  calls <- Filter(is.call, formula_variables(model$written$text))
  tests <- vapply(Filter(is_test, calls), deparse1, "")
  c(unlist(lapply(model$variables, variable_names, calls)), unlist(lapply(tests, function(own) truth_names(own, own))))
}

formula_variables <- function(text) {
  terms <- tryCatch(stats::terms(stats::as.formula(text), allowDotAsName = TRUE), error = function(error) NULL)
  as.list(attr(terms, "variables"))[-1]
}

is_test <- function(call) {
  tests <- c("<", "<=", ">", ">=", "==", "!=", "&", "|", "!", "%in%")
  identical(call[[1]], quote(I)) && is.call(call[[2]]) && deparse1(call[[2]][[1]]) %in% tests
}

variable_names <- function(variable, calls) {
  column <- variable$column
  wraps_it <- function(call) deparse1(call[[1]]) %in% c("factor", "as.factor", "relevel") && column %in% all.vars(call)
  name <- deparse1(as.name(column), backtick = TRUE)
  label <- c(vapply(Filter(wraps_it, calls), deparse1, ""), name)[1]
  if (!is.null(variable$levels)) {
    stats::setNames(paste0(label, variable$levels), paste0(column, "=", variable$levels))
  } else if (variable$boolean) {
    truth_names(column, label)
  } else {
    stats::setNames(c(name, sprintf("I(%s^2)", name)), paste0(column, c("", "^2")))
  }
}

truth_names <- function(term, label) {
  stats::setNames(paste0(label, c("TRUE", "FALSE")), paste0(term, c("", "=false")))
}
