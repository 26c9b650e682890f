# One call of the engine. src/front/r/request.rs reads what is sent from here.

# A shorter job shows no progress.
quiet_seconds <- 1

ask <- function(action, name, ...) {
  raise_any(.Call(C_answer, list(action = action, name = name, ...)))
}

run_job <- function(command, data, settings, from = NULL) {
  settings <- settings[!vapply(settings, is.null, NA)]
  require_known(command, settings)
  shows_progress <- getOption("doptstream.progress", interactive()) && !isTRUE(settings[["quiet"]])
  job <- earlier_job(settings[["job"]])
  # The engine reads the vectors of this list where they lie, until the call is ended.
  given <- engine_settings(command, data, settings)

  # No two calls that run at once have the same depth.
  name <- as.character(sys.nframe())
  on.exit(suspendInterrupts(ask("end", name)))
  ask("start", name, command = command, job = job, settings = given, from = from)
  wait_for(name, shows_progress)
}

wait_for <- function(name, shows_progress) {
  started <- Sys.time()
  line <- ""
  on.exit(if (nzchar(line)) cat("\r", strrep(" ", nchar(line)), "\r", sep = "", file = stderr()))
  repeat {
    news <- ask("wait", name)
    for (text in news$warnings) warn(in_r_words(text))
    if (!is.null(news$result)) {
      return(raise_any(news$result))
    }
    seconds <- as.numeric(Sys.time() - started, units = "secs")
    if (shows_progress && seconds >= quiet_seconds) {
      line <- sprintf("%14s %3.0f%% %5.0f s", news$stage, 100 * news$share, seconds)
      cat("\r", line, sep = "", file = stderr())
    }
  }
}

require_known <- function(command, settings) {
  known <- c(setdiff(names(ask("keywords", command)), c("input", "io")), "quiet", "storage_options")
  known <- c(known, if (!command %in% c("fit", "score")) "job")
  if (sum(nzchar(names(settings))) < length(settings)) {
    refuse("...", "takes only arguments with names")
  }
  for (name in setdiff(names(settings), known)) {
    distances <- utils::adist(chartr(".", "_", name), known)
    hint <- if (min(distances) <= 2) sprintf("; is it `%s`?", known[which.min(distances)])
    refuse(name, paste0("is no argument of dopt_", command, "()", hint))
  }
}

earlier_job <- function(job) {
  if (inherits(job, "dopt_result")) job$engine["report"] else if (!is.null(job)) list(path = as_path(job, "job"))
}

engine_settings <- function(command, data, settings) {
  takes <- ask("keywords", command)
  if (is.null(settings[["job"]])) {
    if (is.null(data) && command != "fit") refuse("data", "is needed, or an earlier `job`")
    if ("seed" %in% names(takes) && is.null(settings[["seed"]])) settings$seed <- sample.int(.Machine$integer.max, 1)
  }
  settings[c("job", "quiet")] <- NULL
  as_given <- function(value, name) engine_value(value, name, takes[[name]], data, settings[["id"]])
  c(if (!is.null(data)) list(input = table_or_paths(data, "data")), Map(as_given, settings, names(settings)))
}
