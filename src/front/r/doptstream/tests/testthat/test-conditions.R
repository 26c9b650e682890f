test_that("errors have classes, and name R's arguments and rows", {
  data <- patients(100)
  expect_error(dopt_select(data, size = -1), "`size`", class = "dopt_setting_error")
  expect_error(dopt_select(data, per.group = 2), "is it `per_group`", class = "dopt_setting_error")
  expect_error(dopt_select(data, include = 0), "count from 1", class = "dopt_setting_error")
  expect_error(dopt_select(data, ~dose, size = 3, include = c(5, 5)), "row 5 is given 2 times.*distinct=FALSE")
  expect_error(dopt_select(data, y ~ dose^2 + log(stage)), "I(dose^2)", fixed = TRUE, class = "dopt_error")
  expect_error(dopt_select(data, ~ unknown(dose)), "unknown", class = "dopt_setting_error")
  expect_error(dopt_select(list(1)), "`data`", class = "dopt_setting_error")
  expect_error(dopt_select(data[0, ]), class = "dopt_input_error")
  expect_error(dopt_select(data, mem = "1MB"), class = "dopt_resource_error")

  data$dose[7] <- Inf
  error <- tryCatch(dopt_select(data), dopt_input_error = identity)
  expect_match(conditionMessage(error), "`data`, row 7, column \"dose\"", fixed = TRUE)
  expect_equal(error[c("row", "column")], list(row = 7, column = "dose"))
})

test_that("rows in messages count from 1, and quoted text stays", {
  in_r_words <- doptstream:::in_r_words
  expect_equal(in_r_words('row 0, column "row 3": 5 and 6'), 'row 1, column "row 3": 5 and 6')
  expect_equal(in_r_words("3 of 9 picks (rows 0, 4 and 9)"), "3 of 9 picks (rows 1, 5 and 10)")
  expect_equal(in_r_words("(rows 0, 4 and 9 more)"), "(rows 1, 5 and 9 more)")
})

test_that("a panic in the binding is an error", {
  column <- list(values = 1, range = c(0, 2))
  settings <- list(input = list(columns = list(x = column)))
  expect_error(doptstream:::ask("start", "a", command = "select", settings = settings), class = "dopt_internal_error")
  expect_length(dopt_select(data.frame(x = c(1, 5, 2)))$rows, 2)
})

test_that("a long call shows progress, Ctrl-C stops it, and R goes on", {
  process <- callr::r_bg(function() {
    options(doptstream.progress = TRUE)
    data <- matrix(sin((1:60000)^2), ncol = 20)
    end <- tryCatch(doptstream::dopt_select(data, prove = TRUE), interrupt = function(signal) "stopped")
    list(end, length(doptstream::dopt_select(data[, 1:2])$rows))
  })
  on.exit(process$kill())
  shown <- ""
  while (process$is_alive() && !grepl("%", shown)) {
    process$poll_io(1000)
    shown <- paste0(shown, process$read_error())
  }
  process$interrupt()
  process$wait(120000)
  expect_equal(process$get_result(), list("stopped", 3))
})
