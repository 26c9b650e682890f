# The arguments of a job, each in a form that the engine takes. Only their types are checked here.

engine_value <- function(value, name, takes, data, id) {
  if (name == "storage_options") {
    secrets <- vapply(value, function(own) if (is.logical(own)) tolower(own) else as.character(own), "")
    return(list(keys = names(value), secrets = enc2utf8(secrets)))
  }
  if (name %in% c("row_weight", "proxy") && is.numeric(value)) {
    return(list(numbers = as.double(value)))
  }
  switch(takes,
    folder = list(value = as_path(value, name)),
    tables = table_or_paths(value, name),
    listing = table_or_paths(as_listing(value, name), name),
    rows = named_rows(value, if (name == "design") "rows" else name, data, id),
    values = list(values = plain_values(value, name)),
    list(value = one_value(value, name))
  )
}

plain_values <- function(value, name) {
  if (is.factor(value)) value <- as.character(value)
  if (inherits(value, "difftime")) value <- as.numeric(value, units = "secs")
  if (!(is.numeric(value) || is.character(value) || is.logical(value)) || anyNA(value)) {
    refuse(name, "must be numbers, text, TRUE or FALSE, and not NA")
  }
  if (is.character(value)) enc2utf8(value) else value
}

one_value <- function(value, name) {
  value <- plain_values(value, name)
  if (length(value) != 1) refuse(name, paste("takes one value, and has", length(value)))
  value
}

as_path <- function(value, name) {
  if (!is.character(value)) refuse(name, "must be a path")
  enc2utf8(path.expand(one_value(value, name)))
}

# A quota or the coefficients, as the table that their file would be.
as_listing <- function(value, name) {
  if (is.data.frame(value) || is.character(value)) {
    return(value)
  }
  if (is.object(value) && is.list(value)) value <- coef(value)
  if (is.null(names(value)) || !is.numeric(unlist(value))) refuse(name, "must be numbers with names")
  if (name == "coefficients") {
    return(data.frame(term = names(value), coefficient = as.double(value)))
  }
  if (!all(lengths(value) %in% 1:2)) refuse(name, "needs a number for each level, or its fewest and most rows")
  limit <- function(pick) as.integer(vapply(value, function(own) pick(own, 1), 0))
  data.frame(level = names(value), min = limit(utils::head), max = limit(utils::tail))
}

named_rows <- function(rows, name, data, id) {
  if (inherits(rows, "dopt_rows")) {
    return(list(earlier = held_rows(rows, name)))
  }
  if (is.numeric(rows) || is.logical(rows)) {
    return(list(values = positions(rows, name, data) - 1))
  }
  table_or_paths(if (are_keys(rows, id)) stats::setNames(data.frame(as.character(rows)), id) else rows, name)
}

are_keys <- function(rows, id) {
  is_file <- is.character(rows) && length(rows) == 1 && file.exists(rows)
  !is.null(id) && (is.character(rows) || is.factor(rows)) && !is_file
}

positions <- function(rows, name, data) {
  if (is.logical(rows)) {
    if (is_in_memory(data) && length(rows) != NROW(data)) {
      refuse(name, sprintf("has %d truths, and the table has %d rows", length(rows), NROW(data)))
    }
    return(which(rows))
  }
  if (!all(is.finite(rows)) || any(rows < 1 | rows != round(rows))) {
    refuse(name, "must be whole numbers, and rows count from 1")
  }
  as.double(rows)
}

held_rows <- function(result, name) {
  if (is.null(result$engine$stream)) {
    refuse(name, "holds no rows, since none were picked or their columns did not fit in `mem`")
  }
  result$engine
}

# Labels that name no rows are those of the picks of `result`, in order. A vector may also cover the whole table.
with_row_numbers <- function(labels, result, data, response) {
  names_rows <- any(c("dopt_row", result$report$job[["id"]]) %in% colnames(labels))
  if (is.null(labels) || names_rows || is_paths(labels, length(result$rows))) {
    return(labels)
  }
  rows <- result$rows
  if (!is.data.frame(labels)) {
    if (length(labels) != length(rows) && length(labels) == NROW(data)) {
      rows <- unique(rows)
      labels <- labels[rows]
    }
    labels <- stats::setNames(data.frame(unname(labels)), label_name(c(response, result$report$settings$response)))
  }
  if (nrow(labels) != length(rows)) {
    refuse("labels", sprintf("has %d values, and needs one for each of the %d picks", nrow(labels), length(rows)))
  }
  cbind(dopt_row = as.integer(rows - 1), as.data.frame(labels)[names(labels) != "dopt_weight"])
}

# As in glm(), the second level of a factor is the event. The engine knows the order of levels only in the data.
with_events <- function(labels, result) {
  formula <- result$report$settings[["formula"]]
  in_calls <- unlist(lapply(Filter(is.call, formula_variables(formula)), all.vars))
  for (name in setdiff(names(labels), c(names(result$frame), in_calls))) {
    if (nlevels(labels[[name]]) == 2) labels[[name]] <- as.integer(labels[[name]]) - 1L
  }
  labels
}

is_paths <- function(labels, picks) {
  is.character(labels) && (length(labels) != picks || all(file.exists(labels)))
}

label_name <- function(responses) {
  if (length(responses) > 0) responses[1] else "dopt_label"
}
