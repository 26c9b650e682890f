# Runs lintr on all R in the project, with the settings of .lintr.
options(lintr.linter_file = normalizePath(".lintr"))
files <- list.files(c(".ci", "src", "tests"), "[.]R(md)?$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)
quit(status = as.integer(length(lints) > 0))
