library(testthat)
library(doptstream)

test_check("doptstream")
