# Times doptstream beside AlgDesign's exchange algorithm. Run it with Rscript, once both packages are installed.

log_det <- function(formula, rows) {
  terms <- model.matrix(formula, rows)
  determinant(crossprod(terms) / nrow(terms))$modulus[[1]]
}

compare <- function(name, data, formula, size) {
  pickers <- list(
    function() doptstream::dopt_select(data, formula, size = size)$rows,
    function() AlgDesign::optFederov(formula, data, nTrials = size)$rows
  )
  trial <- function(seed, pick) {
    set.seed(seed)
    seconds <- system.time(rows <- suppressWarnings(pick()))[["elapsed"]]
    c(seconds, log_det(formula, data[rows, ]))
  }
  runs <- vapply(1:3, function(seed) unlist(lapply(pickers, trial, seed = seed)), numeric(4))
  medians <- apply(runs, 1, median)
  cat(sprintf("| %s | %d | %.2f | %.2f | %.4f | %.4f |\n", name, size, medians[1], medians[3], medians[2], medians[4]))
}

cat("| table | N | seconds | optFederov's | ln det | optFederov's |\n| --- | --- | --- | --- | --- | --- |\n")
grid <- expand.grid(setNames(rep(list(-1:1), 6), letters[1:6]))
quadratic <- reformulate(c("(a + b + c + d + e + f)^2", sprintf("I(%s^2)", letters[1:6])))
for (size in c(28, 40)) compare("a grid of 3⁶, quadratic", grid, quadratic, size)
set.seed(0)
rows <- as.data.frame(matrix(rt(1e6, 5), ncol = 10))
compare("100,000 rows of 10 numbers", rows, ~., 11)
