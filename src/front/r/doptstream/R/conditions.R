# Errors and warnings, with classes and in R's words.

signal_error <- function(kind, message, details) {
  classes <- c(paste0("dopt_", kind, "_error"), "dopt_error", "error", "condition")
  stop(structure(c(list(message = message, call = NULL), details), class = classes))
}

refuse <- function(argument, problem) {
  signal_error("setting", sprintf("`%s`: %s", argument, problem), list(arguments = argument))
}

raise_any <- function(reply) {
  error <- reply[["error"]]
  if (is.null(error)) {
    return(reply)
  }
  place <- error$place
  if (!is.null(place$row)) place$row <- place$row + 1
  signal_error(error$kind, in_r_words(error$message), c(list(arguments = as.character(error$arguments)), place))
}

warn <- function(message) {
  warning(warningCondition(message, class = "dopt_warning"))
}

# The engine counts rows from 0, and spells arguments as Python does. Text in quotes is the user's, and stays.
in_r_words <- function(text) {
  in_quotes <- '"(?:[^"\\\\\n]|\\\\.)*"(*SKIP)(*F)|'
  row_number <- "(?:\\brow |\\(rows |\\G(?!^)(?:, | and ))\\K[0-9]+\\b(?!,[0-9]| more)"
  rows <- gregexpr(paste0(in_quotes, row_number), text, perl = TRUE)
  regmatches(text, rows) <- lapply(regmatches(text, rows), function(own) sprintf("%.0f", as.numeric(own) + 1))
  words <- c("counted from 0" = "counted from 1", "=False`" = "=FALSE`", "`input`" = "`data`", "`design`" = "`rows`")
  for (word in names(words)) text <- gsub(word, words[[word]], text, fixed = TRUE)
  gsub("`(select|sample|fit|evaluate|score|ellipsoid)`", "dopt_\\1()", text)
}
