test_that("rows count from 1, and a quadratic gets the ends and the middle", {
  design <- dopt_select(data.frame(x = -5:5), ~ x + I(x^2), size = 6, distinct = FALSE)
  expect_equal(design$rows, c(1, 1, 6, 6, 11, 11))
  expect_equal(design$log_det, log_det_of(~ x + I(x^2), as.data.frame(design)))
  expect_equal(dopt_evaluate(data.frame(x = c(-2, -1, 1, 2)), 2:3)$efficiency, 0.5, tolerance = 1e-4)
})

test_that("a tibble, a data.table, a matrix and a file give the rows of a data frame", {
  data <- patients()[c("dose", "body mass", "y")]
  write.csv(data, path <- tempfile(fileext = ".csv"), row.names = FALSE)
  expected <- dopt_select(data, size = 9, seed = 1)
  for (other in list(tibble::as_tibble(data), data.table::as.data.table(data), as.matrix(data), path)) {
    design <- dopt_select(other, size = 9, seed = 1)
    expect_equal(design$rows, expected$rows)
    expect_equal(as.data.frame(design), data[design$rows, ], ignore_attr = "row.names")
  }
  expect_equal(dopt_select(unname(as.matrix(data)), ~ V1 + V3)$terms, c("(intercept)", "V1", "V3"))
})

test_that("ordered factors, dates, times, logicals and large integers compare as in R", {
  data <- patients(300)
  data$grade <- ordered(data$stage, labels = c("low", "mid", "high"))
  data$day <- as.Date("2024-01-01") + 0:299
  data$time <- as.POSIXct("2024-03-01", tz = "Asia/Tokyo") + 3600 * 0:299
  data$count <- bit64::as.integer64(2)^40 + 0:299
  data$notes <- as.list(1:300)
  kept <- function(where) with(dopt_select(data, ~dose, where = where)$report$input, rows - rows_filtered)
  expect_equal(kept("grade >= 'mid'"), sum(data$grade >= "mid"))
  expect_equal(kept("day < '2024-2-1'"), 31)
  expect_equal(kept("time < '2024-03-02 06:00'"), 30)
  expect_equal(kept("smokes"), sum(data$smokes))
  expect_equal(kept("count < 1099511627786"), 10)
  design <- dopt_select(data, ~dose)
  expect_identical(as.data.frame(design), data[design$rows, ])
})

test_that("NA is missing in every type, and the text NA is not", {
  data <- patients(300)
  data$site[data$site == "west"] <- "NA"
  for (at in 1:6) data[at, at] <- NA
  expect_warning(design <- dopt_select(data, y ~ ., size = 12), class = "dopt_warning")
  expect_equal(design$report$input$rows_skipped, 6)
  expect_true("site=NA" %in% design$terms)
})

test_that("set.seed governs a call without a seed", {
  data <- patients()
  draw <- function(state, ...) {
    set.seed(state)
    dopt_sample(data, y ~ dose, size = 50, ...)
  }
  expect_equal(draw(1)$rows, draw(1)$rows)
  expect_false(identical(draw(1)$rows, draw(2)$rows))
  expect_equal(draw(1, seed = 7)$rows, draw(2, seed = 7)$rows)
  expect_equal(dopt_sample(data, job = draw(3))$rows, draw(3)$rows)
})

test_that("rows are named by positions, truths, keys and earlier results", {
  data <- cbind(patients(300), key = paste0("p", 1:300))
  expect_true(all(c(1, 300) %in% dopt_select(data, ~dose, size = 4, include = c(1, 300))$rows))
  expect_true(all(c(7, 9) %in% dopt_select(data, ~dose, size = 4, include = c("p7", "p9"), id = "key")$rows))
  expect_true(all(data$dose[dopt_select(data, ~dose, exclude_rows = data$dose > 3)$rows] <= 3))

  saveRDS(dopt_sample(data, y ~ dose, size = 40, id = "key"), path <- tempfile())
  first <- readRDS(path)
  second <- dopt_sample(data[300:1, ], y ~ dose, size = 70, id = "key", include = first)
  expect_true(all(as.data.frame(first)$key %in% as.data.frame(second)$key))
  expect_equal(sum(weights(second)), 300, tolerance = 0.2)
})

test_that("quotas, coefficients and row weights are R's own objects", {
  data <- patients()
  quota <- list(north = 2, East = c(3, 3), west = c(1, NA))
  design <- dopt_select(data, ~dose, size = 9, group = "site", quota = quota)
  expect_equal(c(table(as.data.frame(design)$site)[names(quota)]), c(north = 2, East = 3, west = 4))

  pilot <- glm(smokes ~ dose + site, binomial, data)
  planned <- dopt_select(data, ~ dose + site, size = 8, glm = "logistic", coefficients = pilot, seed = 1)
  by_weight <- dopt_select(data, ~ dose + site, size = 8, row_weight = fitted(pilot) * (1 - fitted(pilot)), seed = 1)
  expect_equal(planned$log_det, by_weight$log_det, tolerance = 1e-4)
})

test_that("an ellipsoid scores new rows", {
  circle <- dopt_ellipsoid(expand.grid(a = c(0, 2), b = c(0, 2)))
  expect_equal(circle$center, c(a = 1, b = 1), tolerance = 1e-5)
  expect_equal(dopt_score(data.frame(a = 1, b = c(2, 3, NA)), circle), c(0.5, 2, NA), tolerance = 1e-4)
})
