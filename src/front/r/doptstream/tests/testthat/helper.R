patients <- function(rows = 2000) {
  set.seed(1)
  data <- data.frame(
    dose = runif(rows, 1, 5), "body mass" = runif(rows), site = sample(c("north", "East", "west"), rows, TRUE),
    arm = factor(sample(c("2", "10"), rows, TRUE), c("2", "10")), smokes = runif(rows) < 0.3,
    stage = sample(3, rows, TRUE), check.names = FALSE
  )
  data$y <- data$dose + data$smokes + rnorm(rows)
  data
}

log_det_of <- function(formula, rows) {
  terms <- model.matrix(formula, rows)
  determinant(crossprod(terms) / nrow(terms))$modulus[[1]]
}
