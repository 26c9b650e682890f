# A formula goes to the engine as text. Where only R can make its terms, they become columns of the data: a basis.

operators <- c("~", "+", "-", "*", ":", "/", "^", "(", "%in%")

run_model <- function(command, data, formula, settings) {
  earlier <- Find(function(own) inherits(own, "dopt_rows"), settings[c("include", "update", "job")])
  if (!is.null(earlier)) {
    response <- c(settings[["response"]], if (inherits(formula, "formula")) all.vars(formula[-length(formula)]))
    settings$labels <- with_row_numbers(settings[["labels"]], earlier, data, response)
  }
  basis <- earlier$engine$basis
  # A later round keeps the knots and the levels of the earlier one.
  is_same <- if (is.null(formula)) !is.null(settings[["job"]]) else identical(deparse1(formula), basis$text)
  if (is_same && !is.null(basis)) {
    return(run_with_basis(command, data, basis, settings))
  }
  if (!inherits(formula, "formula")) {
    return(run_job(command, data, c(settings, list(formula = formula))))
  }
  run_formula(command, data, formula, settings)
}

run_formula <- function(command, data, formula, settings) {
  by_engine <- function(data) run_job(command, data, c(settings, formula = deparse1(formula)))
  if (!is_in_memory(data) || squares_a_variable(formula)) {
    return(by_engine(data))
  }
  # These columns have other roles, so `.` does not stand for them.
  others <- unlist(Filter(is.character, settings[c("id", "cost", "row_weight", "response", "exclude")]))
  by_r <- function() run_with_basis(command, data, new_basis(formula, as_frame(data), others), settings)
  if (is_beyond_engine(formula, data, others)) {
    return(by_r())
  }
  tryCatch(by_engine(with_factors(data, right_variables(formula))), dopt_error = function(error) {
    variables <- as.list(attr(stats::terms(formula, allowDotAsName = TRUE), "variables"))[-1]
    if ("formula" %in% error$arguments && any(vapply(variables, is.call, NA))) by_r() else stop(error)
  })
}

run_with_basis <- function(command, data, basis, settings) {
  for (name in intersect(c("measured", "target"), names(settings))) {
    settings[name] <- list(with_basis(settings[[name]], basis))
  }
  c(run_job(command, with_basis(data, basis), c(settings, formula = basis$formula)), list(basis = basis))
}

right_variables <- function(formula) {
  all.vars(formula[[length(formula)]])
}

is_operation <- function(part) {
  is.call(part) && deparse1(part[[1]]) %in% operators
}

# R reads x^2 as x, which is seldom meant. The engine refuses it.
squares_a_variable <- function(part) {
  if (!is_operation(part)) {
    return(FALSE)
  }
  is_square <- identical(part[[1]], quote(`^`)) && !is_operation(part[[2]]) && !identical(part[[2]], quote(.))
  is_square || any(vapply(as.list(part)[-1], squares_a_variable, NA))
}

# Whether the terms need variables from outside the data, contrasts, dates as numbers, or a matrix in a column.
is_beyond_engine <- function(formula, data, others) {
  used <- right_variables(formula)
  is_outside <- function(name) !is.function(get0(name, environment(formula), ifnotfound = identity))
  if (any(vapply(setdiff(used, c(colnames(data), ".")), is_outside, NA))) {
    return(TRUE)
  }
  if ("." %in% used) used <- c(used, setdiff(colnames(data), c(all.vars(formula), others)))
  is.data.frame(data) && any(vapply(as.list(data)[intersect(used, names(data))], is_special, NA))
}

is_special <- function(column) {
  has_contrasts <- !is.null(attr(column, "contrasts")) || getOption("contrasts")[[1]] != "contr.treatment"
  inherits(column, c("ordered", "Date", "POSIXt", "matrix")) || (has_contrasts && !is.numeric(column))
}

# In a formula, text is a factor whose levels are in the order of R's locale.
with_factors <- function(data, names) {
  if (is.matrix(data)) {
    return(data)
  }
  frame <- as_frame(data)
  for (name in intersect(names, names(Filter(is.character, frame)))) frame[[name]] <- factor(frame[[name]])
  frame
}

new_basis <- function(formula, frame, others) {
  spare <- setdiff(c(others, all.vars(formula[-length(formula)])), right_variables(formula))
  model <- in_formula({
    terms <- stats::terms(formula[c(1, length(formula))], data = frame[setdiff(names(frame), spare)])
    stats::model.frame(terms, frame, na.action = stats::na.pass, drop.unused.levels = TRUE)
  })
  terms <- stats::terms(model)
  first_line <- in_formula(stats::model.matrix(terms, utils::head(with_factors_kept(model), 1)))
  names <- setdiff(colnames(first_line), "(Intercept)")
  columns <- gsub("`", "", names, fixed = TRUE)
  is_taken <- columns %in% names(frame) & !names %in% attr(terms, "term.labels")
  columns[is_taken] <- paste0(columns[is_taken], "_")
  parts <- c(attr(terms, "intercept"), sprintf("`%s`", columns))
  if (!is.null(attr(terms, "offset"))) parts <- c(parts, "offset(dopt_offset)")
  response <- if (length(formula) == 3) deparse1(formula[[2]], backtick = TRUE)
  list(
    text = deparse1(formula), terms = terms, levels = stats::.getXlevels(terms, model),
    contrasts = attr(first_line, "contrasts"), names = stats::setNames(names, columns),
    formula = paste(response, "~", paste(parts, collapse = "+"))
  )
}

# One line of text would be a factor of one level.
with_factors_kept <- function(model) {
  model[] <- lapply(model, function(column) if (is.character(column)) factor(column) else column)
  model
}

with_basis <- function(data, basis) {
  if (is.null(basis) || is.null(data)) {
    return(data)
  }
  if (!is_in_memory(data)) refuse("data", "must be in memory, since R makes the terms of this formula")
  frame <- as_frame(data)
  # The contrasts are given again below, which R would warn of.
  plain <- lapply(frame, function(column) if (is.factor(column)) `attr<-`(column, "contrasts", NULL) else column)
  model <- in_formula(stats::model.frame(basis$terms, plain, na.action = stats::na.pass, xlev = basis$levels))
  matrix <- stats::model.matrix(basis$terms, model, contrasts.arg = basis$contrasts)
  # The columns of a matrix would be there twice.
  frame[intersect(all.vars(basis$terms), names(Filter(is.matrix, frame)))] <- NULL
  frame[names(basis$names)] <- lapply(basis$names, function(name) unname(matrix[, name]))
  frame$dopt_offset <- stats::model.offset(model)
  frame
}

in_formula <- function(work) {
  tryCatch(work, error = function(error) refuse("formula", conditionMessage(error)))
}
