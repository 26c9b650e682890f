# Data frames and matrices as the columns that src/front/r/tables.rs takes and gives.

is_in_memory <- function(data) {
  is.data.frame(data) || is.matrix(data)
}

table_or_paths <- function(data, name) {
  if (is_in_memory(data)) {
    if (ncol(data) == 0) refuse(name, "has no columns")
    return(list(columns = if (is.matrix(data)) matrix_columns(data) else frame_columns(data)))
  }
  if (!is.character(data) || length(data) == 0) {
    refuse(name, paste("must be a data frame, a matrix or paths, and is of the class", class(data)[1]))
  }
  list(values = enc2utf8(path.expand(plain_values(data, name))))
}

# Each column has the whole matrix as its values, and so nothing is copied.
matrix_columns <- function(matrix, prefix = "") {
  numbers <- seq_len(ncol(matrix))
  whole <- engine_column(matrix)
  rows <- as.double(nrow(matrix))
  columns <- lapply(numbers, function(at) replace(whole, "range", list(c(at - 1, at) * rows)))
  names <- if (is.null(colnames(matrix))) character(ncol(matrix)) else colnames(matrix)
  unnamed <- paste0(if (prefix == "") "V", numbers)
  names <- if (prefix != "" && ncol(matrix) == 1) "" else ifelse(is.na(names) | names == "", unnamed, names)
  stats::setNames(columns, enc2utf8(paste0(prefix, names)))
}

# Columns of lists and of complex numbers can be no terms, and are left out.
frame_columns <- function(frame) {
  of_column <- function(values, name) {
    if (inherits(values, "POSIXlt")) values <- as.POSIXct(values)
    if (is.matrix(values)) {
      matrix_columns(values, name)
    } else if (typeof(values) %in% c("logical", "integer", "double", "character")) {
      stats::setNames(list(engine_column(values)), enc2utf8(name))
    }
  }
  do.call(c, unname(Map(of_column, frame, names(frame))))
}

engine_column <- function(values) {
  column <- if (is.factor(values)) {
    list(kind = "factor", values = values, levels = level_texts(values), is_ordered = if (is.ordered(values)) TRUE)
  } else if (inherits(values, "Date")) {
    list(kind = "date", values = as.integer(floor(unclass(values))))
  } else if (inherits(values, "POSIXct")) {
    list(kind = "time", values = as.double(values), zone = zone_of(values))
  } else {
    list(kind = class(values)[1], values = if (is.character(values)) enc2utf8(values) else values)
  }
  c(column, list(range = c(0, length(values))))
}

level_texts <- function(factor) {
  enc2utf8(ifelse(is.na(levels(factor)), "NA", levels(factor)))
}

zone_of <- function(times) {
  zones <- c(attr(times, "tzone")[1], Sys.getenv("TZ"))
  zones <- zones[zones != ""]
  zone <- if (length(zones) > 0) zones[1] else suppressWarnings(Sys.timezone())
  if (is.na(zone)) "UTC" else zone
}

r_column <- function(column) {
  switch(column$kind,
    date = structure(column$values, class = "Date"),
    time = .POSIXct(column$values / 1e6, if (is.null(column$zone)) "UTC" else column$zone),
    column$values
  )
}

# A line for each of `rows`. Those of a table in memory keep its types and its row names.
picked_frame <- function(outcome, data, rows) {
  lines <- match(rows, unique(rows))
  columns <- lapply(outcome$columns, function(column) r_column(column)[lines])
  if (is_in_memory(data)) {
    frame <- if (is.matrix(data)) as_frame(data[rows, , drop = FALSE]) else as_frame(data)[rows, , drop = FALSE]
    for (name in outcome$added_columns) frame[[name]] <- columns[[name]]
    return(frame)
  }
  bookkeeping <- paste0("dopt_", c("row", "count", "shard", "shard_row", "weight", "round", "population"))
  frame <- list2DF(columns[setdiff(names(columns), bookkeeping)], length(rows))
  row.names(frame) <- make.unique(format(rows, scientific = FALSE, trim = TRUE))
  frame
}

# A tibble and a data.table have rules of their own for `[`.
as_frame <- function(data) {
  if (is.matrix(data)) {
    return(as.data.frame(data))
  }
  structure(lapply(data, identity), class = "data.frame", row.names = .row_names_info(data, 0L))
}
