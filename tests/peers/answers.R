# Writes firms.csv, a simulated panel, and answers.json, which test_r.py compares with ours.
# Run `Rscript answers.R` in this folder.
packages <- c("plm", "fixest", "AER", "sandwich", "jsonlite")
for (name in packages) suppressMessages(library(name, character.only = TRUE))

set.seed(1)
units <- 80
effect <- rnorm(units)
y <- w <- effect
firms <- NULL
for (year in -9:7) {
  z1 <- rnorm(units); z2 <- rnorm(units); k <- rnorm(units)
  error <- rnorm(units) * (0.5 + abs(z1) / 2)
  w <- 0.5 * w + 0.3 * effect + z1 + 0.5 * z2 + 0.4 * error + rnorm(units)
  y <- 0.5 * y + 0.4 * w + 0.3 * k + effect + sin(year) + error
  firm <- seq_len(units)
  wt <- runif(units, 0.5, 2)
  firms <- rbind(firms, data.frame(firm, year, sector = firm %% 5, y, w, k, z1, z2, wt))
}
# Some firms enter late, some leave early, and some miss a year.
firms <- subset(firms, year >= 1 + (firm %% 7 == 0) & year <= 7 - (firm %% 9 == 0))
firms <- round(subset(firms, firm %% 11 != 0 | year != 4), 2)
write.csv(firms, "firms.csv", row.names = FALSE, quote = FALSE)

# Arellano and Bond's statistic from pgmm's matrices. mtest leaves the level moments out of the
# covariance between the residuals' products and the estimate. This keeps them.
serial_with_levels <- function(order, fit) {
  differenced <- length(fit$args$namest) - 1
  parts <- Map(function(e, W, yX) {
    lagged <- c(rep(0, order), e[seq_len(differenced - order)], rep(0, length(e) - differenced))
    product <- sum(e * lagged)
    list(sum = product, square = product^2, slope = lagged %*% yX[, -1],
         cross = crossprod(W, e) * product, XW = crossprod(yX[, -1], W))
  }, fit$residuals, fit$W, fit$model)
  total <- Reduce(function(a, b) Map(`+`, a, b), parts)
  A <- if (fit$args$model == "onestep") fit$A1 else fit$A2
  with(total, sum / sqrt(drop(
    square - 2 * slope %*% solve(XW %*% A %*% t(XW), XW %*% A %*% cross) +
      slope %*% vcovHC(fit) %*% t(slope)
  )))
}

dynamic <- function(formula, effect = "individual", model = "twosteps", robust = TRUE, ...) {
  fit <- pgmm(formula, firms, index = c("firm", "year"), effect = effect, model = model, ...)
  found <- summary(fit, robust = robust)
  list(
    serial_with_levels = if (fit$args$transformation == "ld") sapply(1:2, serial_with_levels, fit),
    params = found$coefficients[1:3, 1], bse = found$coefficients[1:3, 2],
    instruments = ncol(fit$W[[1]]), j = found$sargan$statistic,
    serial = c(found$m1$statistic, found$m2$statistic)
  )
}
all_lags <- y ~ lag(y, 1) + w + k | lag(y, 2:99) + lag(w, 2:99)
short <- y ~ lag(y, 1) + w + k | lag(y, 2:4) + lag(w, 2:3)
predetermined <- y ~ lag(y, 1) + w + k | lag(y, 2:4) + lag(w, 1:3)
deep <- y ~ lag(y, 1) + w + k | lag(y, 2:4) + lag(w, 3:4)

static <- function(fit, covariance = vcov(fit)) {
  list(params = coef(fit)[grep("^(fit_)?w$", names(coef(fit)))],
       bse = sqrt(diag(covariance))[grep("^(fit_)?w$", names(coef(fit)))])
}
iv <- function(formula, ...) static(feols(formula, firms, panel.id = ~ firm + year, ...))
pooled <- y ~ k | w ~ z1 + z2
two_way <- y ~ k | firm + year | w ~ z1 + z2
aer <- ivreg(y ~ w + k | z1 + z2 + k, data = firms)
reduced <- lm(y ~ z1 + z2 + k, firms)

answers <- list(
  versions = c(
    list(R = format(getRversion())),
    sapply(packages, packageDescription, fields = "Version", simplify = FALSE)
  ),
  pgmm = list(
    "differences" = dynamic(all_lags),
    "differences, short" = dynamic(short),
    "differences, short, one step" = dynamic(short, model = "onestep"),
    "differences, uncorrected" = dynamic(short, robust = FALSE),
    "differences, collapsed" = dynamic(short, collapse = TRUE),
    "differences, periods" = dynamic(short, "twoways"),
    "system" = dynamic(short, transformation = "ld"),
    "system, one step" = dynamic(short, model = "onestep", transformation = "ld"),
    "system, collapsed" = dynamic(short, collapse = TRUE, transformation = "ld"),
    "system, predetermined" = dynamic(predetermined, transformation = "ld"),
    "system, periods" = dynamic(short, "twoways", transformation = "ld"),
    "system, periods, one step" = dynamic(short, "twoways", "onestep", transformation = "ld")
  ),
  instruments_with_deep_lags = dynamic(deep)$instruments,
  static = list(
    "ivreg" = static(aer),
    "ivreg, vcovHC" = static(aer, vcovHC(aer, type = "HC0")),
    "feols" = iv(pooled, vcov = "iid"),
    "feols, hetero" = iv(pooled, vcov = "hetero"),
    "feols, clusters" = iv(pooled, vcov = ~firm),
    "feols, effects" = iv(two_way, vcov = "iid"),
    "feols, effects, hetero" = iv(two_way, vcov = "hetero"),
    "feols, effects, clusters" = iv(two_way, vcov = ~firm),
    "feols, effects, weights" = iv(two_way, vcov = ~firm, weights = ~wt),
    "feols, interacted effects" = iv(y ~ k | sector^year | w ~ z1 + z2, vcov = ~firm),
    "feols, two-way clusters" = iv(pooled, vcov = ~ firm + year, ssc = ssc(G.df = "conventional")),
    "feols, Driscoll-Kraay" = iv(pooled, vcov = DK(2))
  ),
  sargan = summary(aer, diagnostics = TRUE)$diagnostics["Sargan", "statistic"],
  reduced_form_wald = linearHypothesis(
    reduced, c("z1", "z2"), vcov. = vcovHC(reduced, type = "HC0"), test = "Chisq"
  )$Chisq[2]
)
write_json(answers, "answers.json", auto_unbox = TRUE, digits = I(12), pretty = TRUE, null = "null")
