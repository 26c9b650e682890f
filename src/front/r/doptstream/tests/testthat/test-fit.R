test_that("after a design, the fit is lm's in its names, values and predictions", {
  data <- patients()
  data$grade <- ordered(data$stage)
  data$day <- as.Date("2024-01-01") + 1:2000 %% 40
  data$pair <- cbind(a = runif(2000), b = runif(2000))
  knee <- 3
  formulas <- list(
    y ~ log(dose) + site * `body mass` + arm + smokes + factor(stage) + I(dose * log(dose)) + I(dose > 2),
    y ~ 0 + smokes + relevel(factor(site), "west") + dose + offset(stage),
    y ~ pair + dose,
    y ~ grade * dose + site + day,
    y ~ pmax(dose - knee, 0) + `body mass`,
    log(y + 9) ~ tanh(dose) + cut(dose, c(0, 2, 3, 5)) + offset(stage)
  )
  for (formula in formulas) {
    design <- dopt_select(data, formula, size = 60)
    fit <- suppressWarnings(dopt_fit(design, data))
    expected <- lm(formula, as.data.frame(design))
    expect_equal(coef(fit), coef(expected))
    expect_equal(vcov(fit), vcov(expected))
    expect_equal(confint(fit), confint(expected))
    expect_equal(predict(fit, data[1:50, ]), predict(expected, data[1:50, ]))
  }
})

test_that("a dot stands for the other columns", {
  data <- patients()
  design <- dopt_select(data, y ~ ., size = 40)
  expect_equal(coef(suppressWarnings(dopt_fit(design, data))), coef(lm(y ~ ., data[design$rows, ])))
})

test_that("a basis that R has made stays the same in a later round", {
  data <- patients()
  formula <- y ~ splines::ns(tanh(dose / 3), df = 3)
  first <- dopt_select(data[1:1000, ], formula, size = 10)
  second <- dopt_select(data, formula, size = 20, include = first)
  expect_true(all(first$rows %in% second$rows))
  expect_equal(dopt_score(data[1:3, ], second), dopt_score(data, second)[1:3])
})

test_that("labels come as a vector or as the edited rows, and rows that were sorted are refused", {
  data <- patients()
  pool <- data[names(data) != "y"]
  sample <- dopt_sample(pool, ~ dose + smokes, size = 200)
  labelled <- cbind(as.data.frame(sample), y = data$y[sample$rows])
  fit <- dopt_fit(sample, pool, labels = labelled$y)
  expect_equal(coef(fit), coef(lm(y ~ dose + smokes, data)), tolerance = 0.3)
  expect_equal(coef(dopt_fit(sample, pool, labels = labelled)), coef(fit))
  expect_equal(coef(dopt_fit(sample, pool, labels = data$y)), coef(fit))
  expect_error(dopt_fit(sample, pool, labels = labelled[order(labelled$y), ]), class = "dopt_input_error")
  expect_error(dopt_fit(sample, pool, labels = 1:3), "each of the 200 picks")
  expect_error(confint(fit, level = 0.9), "dopt_fit")

  second <- dopt_sample(pool, ~ dose + smokes, size = 250, include = sample, labels = labelled)
  expect_equal(sum(is.na(as.data.frame(second)$y)), 50)
})

test_that("a logistic fit has glm's event and scales", {
  data <- patients()
  data$outcome <- factor(ifelse(data$y > 3, "ill", "well"), c("well", "ill"))
  design <- dopt_select(data, outcome ~ dose, size = 400)
  fit <- suppressWarnings(dopt_fit(design, data, glm = "logistic"))
  expected <- glm(outcome ~ dose, binomial, as.data.frame(design))
  expect_equal(coef(fit), coef(expected), tolerance = 0.05)
  expect_equal(plogis(predict(fit, data[1:3, ])), predict(fit, data[1:3, ], type = "response"))

  unlabelled <- dopt_select(data["dose"], size = 400)
  beside <- suppressWarnings(dopt_fit(unlabelled, data["dose"], labels = data$outcome, glm = "logistic"))
  expect_equal(coef(beside), coef(fit))
})

test_that("a sample is a survey design with its weights and strata", {
  sample <- dopt_sample(patients(), y ~ dose, group = "site", per_group = 40)
  design <- dopt_svydesign(sample)
  expect_equal(unname(weights(design)), weights(sample))
  expect_equal(survey::degf(design), 117)
})

test_that("every result prints, and has a summary and a plot", {
  data <- patients()
  sample <- dopt_sample(data, y ~ dose + site, size = 100)
  pdf(NULL)
  on.exit(dev.off())
  results <- list(sample, dopt_select(data, ~site), dopt_ellipsoid(data[1:2]), dopt_fit(sample, data))
  for (result in results) {
    expect_output(print(summary(result)), "Terms|Model")
    expect_identical(plot(result, main = "a title"), result)
    expect_s3_class(as.data.frame(result), "data.frame")
  }
})
