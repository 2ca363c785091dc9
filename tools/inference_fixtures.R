# Record R's standard errors, tests and variance components on a simulated table, so that the tests need no R.
#
# Usage: Rscript tools/inference_fixtures.R [FOLDER]     FOLDER is tests/reference by default.
#
# It reads terms.csv, from mgcv_fixtures.R, and writes inference.json. It needs mgcv, lme4, MASS, sandwich and jsonlite.
suppressMessages(library(mgcv))

folder <- c(commandArgs(trailingOnly = TRUE), "tests/reference")[1]
train <- subset(read.csv(file.path(folder, "terms.csv"), stringsAsFactors = TRUE), part == "train")
train$count <- pmax(floor(train$y), 0)
train$grade <- ordered(findInterval(train$y, c(1, 2, 3.5)))

# Standard errors are taken at the last iterate but one, so the iteration must have all but stopped.
counts <- glm(count ~ x + z, poisson, train, control = list(epsilon = 1e-14))
poisson_regression <- list(
  table = coef(summary(counts)),
  robust = sandwich::sandwich(counts),
  clustered = sandwich::vcovCL(counts, cluster = ~id, type = "HC0", cadjust = TRUE),
  aic = AIC(counts),
  bic = BIC(counts),
  likelihood_ratio = unlist(anova(update(counts, . ~ x), counts, test = "Chisq")[2, 3:5], use.names = FALSE)
)

grades <- MASS::polr(grade ~ x + w, train, Hess = TRUE, control = list(reltol = 1e-14))
ordered_logit <- list(table = coef(summary(grades))[, 1:2])

mixed <- lme4::lmer(y ~ x + z + (1 | id) + (1 | place), train)
mixed_model <- list(
  table = coef(summary(mixed))[, 1:2],
  std_dev = sapply(lme4::VarCorr(mixed)[c("id", "place")], attr, "stddev", USE.NAMES = FALSE),
  sigma = sigma(mixed)
)

# Each row is a smooth's edf, reference degrees of freedom, statistic and p-value.
additive <- function(formula) summary(gam(formula, poisson, train))$s.table
smooth_tests <- list(
  splines = additive(count ~ s(x, sp = 0.1) + s(z, sp = 0.5) + s(w, sp = 3)),
  random_effect = additive(count ~ s(x, sp = 0.1) + s(id, bs = "re", sp = 20))[2, ]
)

figures <- mget(c("poisson_regression", "ordered_logit", "mixed_model", "smooth_tests"))
jsonlite::write_json(figures, file.path(folder, "inference.json"), digits = I(10), auto_unbox = TRUE, pretty = TRUE)
