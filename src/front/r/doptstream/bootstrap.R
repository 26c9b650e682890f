# Bundles the engine's source, so that a source package installs away from the checkout. pak and devtools run this.
bundle <- file.path(getwd(), "tools", "engine.tar.gz")
setwd("../../../..")
sources <- list.files("src", recursive = TRUE, full.names = TRUE)
sources <- sources[!grepl("^src/front/(r/doptstream|python/dopt_stream)/", sources)]
utils::tar(bundle, c("Cargo.toml", "Cargo.lock", "LICENSE", sources), compression = "gzip", tar = "tar")
