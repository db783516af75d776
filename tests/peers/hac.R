# Writes hac.json: simulated series, and sandwich's answers, which test_sandwich.py compares with
# ours. Run `Rscript hac.R` in this folder.
for (name in c("AER", "sandwich", "jsonlite")) suppressMessages(library(name, character.only = TRUE))

set.seed(1)
series <- function(rho) as.numeric(arima.sim(list(ar = rho), 160))
data <- data.frame(z1 = series(0.8), z2 = series(0.7), w = series(0.5))
error <- series(0.7)
data$x <- with(data, z1 + z2 + 0.3 * w + 0.5 * error + rnorm(160))
data$y <- with(data, x + w + error)
data <- round(data, 2)

fit <- ivreg(y ~ x + w | z1 + z2 + w, data = data)
score <- (estfun(fit) %*% bread(fit))[, "x"]
unit_length <- function(m) sweep(m, 2, sqrt(colSums(m^2)), "/")
pilot <- unit_length(cbind(score, residuals(fit)))
rho <- drop(ar(score, order.max = 1, aic = FALSE, demean = FALSE, method = "ols")$ar)
filtered <- pilot[-1, ] - rho * pilot[-160, ]

answer <- function(kernel) {
  # Whole lags: Bartlett's and Parzen's bandwidth is maxlags + 1, and the other's is maxlags.
  each <- function(m) bwAndrews(m, kernel = kernel, weights = c(1, 1), prewhite = 0)
  options <- list(kernel = kernel, adjust = FALSE, tol = 0)
  plain <- do.call(kernHAC, c(list(fit, bw = ceiling(each(pilot)), prewhite = 0), options))
  whitened <- do.call(kernHAC, c(list(lm(score ~ 1), bw = ceiling(each(filtered)), prewhite = 1), options))
  list(
    bandwidth = each(pilot), bse = unname(sqrt(diag(plain))[c("(Intercept)", "w", "x")]),
    prewhitened_bandwidth = each(filtered), prewhitened_bse = sqrt(drop(whitened))
  )
}
kernels <- c(bartlett = "Bartlett", parzen = "Parzen", "quadratic-spectral" = "Quadratic Spectral")
write_json(list(data = as.list(data), kernels = lapply(kernels, answer)), "hac.json",
           auto_unbox = TRUE, digits = I(12), pretty = TRUE)
