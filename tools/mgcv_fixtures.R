# Record what mgcv and lm make of a small simulated table, so that the tests need no R.
#
# Usage: Rscript tools/mgcv_fixtures.R [FOLDER]     FOLDER is tests/reference by default.
#
# terms.csv     the table. Rows with no y are for prediction: `inside` the range of the data, or `outside` it.
# mgcv.jsonl    one gam() a line. `terms` is spelled as copulakit takes it.
# lm.jsonl      one lm() a line.
suppressMessages(library(mgcv))

folder <- c(commandArgs(trailingOnly = TRUE), "tests/reference")[1]
set.seed(2016)

# A 4 x 4 grid of regions, of which r06 has no data. The second map adds a pair of islands, and
# the third sets all 18 in a row.
cells <- sprintf("r%02d", 1:16)
grid <- lapply(0:15, function(k) cells[abs(0:15 %/% 4 - k %/% 4) + abs(0:15 %% 4 - k %% 4) == 1])
names(grid) <- cells
archipelago <- c(grid, list(r17 = "r18", r18 = "r17"))
chain <- lapply(1:18, function(k) names(archipelago)[abs(1:18 - k) == 1])
names(chain) <- names(archipelago)

draw <- function(n, part) {
  data.frame(
    part = part,
    x = round(runif(n, 0.05, 0.95), 4),
    z = round(runif(n, -1, 1), 4),
    w = round(runif(n, 1, 3), 4),
    g = factor(sample(c("a", "b", "c"), n, TRUE), c("a", "b", "c")),
    h = factor(sample(c("no", "yes"), n, TRUE), c("no", "yes")),
    stage = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high")),
    id = factor(sample(sprintf("i%02d", 1:12), n, TRUE), sprintf("i%02d", 1:12)),
    region = factor(sample(cells[-6], n, TRUE), cells),
    place = factor(sample(names(archipelago), n, TRUE), names(archipelago))
  )
}
train <- draw(300, "train")
inside <- transform(draw(12, "inside"), x = round(0.1 + 0.8 * x, 4), z = round(0.9 * z, 4))
inside$region[1] <- "r06"
outside <- transform(draw(4, "outside"), x = c(-0.4, 0.02, 0.99, 1.6), z = c(0.2, -1.5, 1.3, -1.1))
new <- rbind(inside, outside)

signal <- with(
  train,
  1.5 * sin(2 * pi * x) + z^2 + x * z + 0.3 * w + 0.4 * (g == "b") * cos(5 * x) +
    rnorm(12, sd = 0.4)[id] + (as.integer(region) %% 4) / 4 + as.integer(place) / 15
)
train$y <- round(signal + rnorm(300), 4)
train$spread <- round(signal + rnorm(300, sd = exp(0.7 * sin(3 * train$z))), 4)
write.csv(
  rbind(train, cbind(new, y = NA, spread = NA)), file.path(folder, "terms.csv"),
  row.names = FALSE, quote = FALSE, na = ""
)

json <- function(value) {
  if (is.list(value)) {
    return(sprintf("{%s}", paste0('"', names(value), '": ', sapply(value, json), collapse = ", ")))
  }
  items <- if (is.character(value)) sprintf('"%s"', value) else sprintf("%.9g", value)
  items[is.na(value)] <- "null"
  if (inherits(value, "AsIs")) sprintf("[%s]", paste(items, collapse = ", ")) else items
}

figures <- function(model) {
  predicted <- predict(model, new, se.fit = TRUE)
  table <- summary(model)$s.table
  list(
    size = length(coef(model)), edf = sum(model$edf), link = I(c(predicted$fit)), std_error = I(c(predicted$se.fit)),
    labels = I(rownames(table)), smooth_edf = I(table[, 1]), ref_df = I(table[, 2]), p_value = I(table[, 4])
  )
}

# A normal response of known scale 1. SP in a term stands for its smoothing parameters.
record_term <- function(terms, sp, knots = NULL) {
  with_knots <- if (is.null(knots)) terms else sub("SP", paste0("knots=", deparse(knots), ", SP"), terms)
  fit <- function(option, ...) {
    formula <- as.formula(paste("y ~", gsub(", SP", option, terms)))
    figures(gam(formula, data = train, scale = 1, knots = list(x = knots), drop.unused.levels = FALSE, ...))
  }
  option <- paste0(", sp=", deparse(sp))
  c(
    json(c(list(group = "fixed", terms = gsub(", SP", option, with_knots)), fit(option))),
    if (grepl("SP", terms)) {
      json(c(list(group = "reml", terms = gsub(", SP", "", with_knots)), fit("", method = "REML")))
    }
  )
}

record_choice <- function(terms, gamma = 1) {
  model <- gam(as.formula(paste("y ~", terms)), data = train, scale = 1, gamma = gamma)
  json(c(list(group = "aic", terms = terms, gamma = gamma), figures(model)))
}

record_shrunk <- function(terms) {
  model <- gam(as.formula(paste("y ~", terms)), data = train, scale = 1, method = "REML", select = TRUE)
  json(c(list(group = "select", terms = terms), figures(model)))
}

# With m=2, mgcv's random level and slope are arbitrary mixtures of the two, so only m=1 can be compared.
record_factor_smooth <- function(terms) {
  model <- gam(as.formula(paste("y ~", terms)), data = train, scale = 1, method = "REML")
  json(c(list(group = "fs", terms = terms), figures(model)))
}

# Which columns a side condition removes is arbitrary, but how many is not.
record_size <- function(terms) {
  model <- gam(as.formula(paste("y ~", terms)), data = train, fit = FALSE)
  json(list(group = "nested", terms = terms, size = ncol(model$X)))
}

record_gaulss <- function(terms, scale_terms) {
  formulas <- list(as.formula(paste("spread ~", terms)), as.formula(paste("~", scale_terms)))
  model <- gam(formulas, data = train, family = gaulss(b = 0), method = "REML")
  json(c(list(group = "gaulss", terms = terms, scale_terms = scale_terms), figures(model)))
}

writeLines(c(
  record_term("s(x, SP)", 0.05),
  record_term("s(x, k=25, SP)", 0.5),
  record_term("s(x, m=1, SP)", 2),
  record_term("s(x, m=3, SP)", 0.01),
  record_term("s(x, z, SP)", 0.3),
  record_term("s(x, z, k=20, m=3, SP)", 0.1),
  record_term("s(x, z, w, k=30, SP)", 0.1),
  record_term("s(x, bs='cr', SP)", 20),
  record_term("s(x, bs='cr', k=5, SP)", 2, knots = c(0, 0.2, 0.5, 0.6, 1)),
  record_term("s(x, bs='ps', SP)", 2),
  record_term("s(x, bs='ps', k=12, m=c(2, 1), SP)", 2),
  record_term("s(x, bs='ps', m=c(1, 2), SP)", 2),
  record_term("s(x, bs='ps', m=3, SP)", 2),
  record_term("s(x, bs='ps', m=c(2, 0), SP)", 2),
  record_term("s(x, bs='cc', SP)", 20),
  record_term("s(x, bs='cc', k=8, SP)", 5, knots = c(0, 1)),
  record_term("s(x, bs='cc', k=5, SP)", 5, knots = c(0, 0.2, 0.5, 0.6, 1)),
  record_term("s(id, bs='re', SP)", 5),
  record_term("s(id, z, bs='re', SP)", 5),
  record_term("s(id, h, bs='re', SP)", 5),
  record_term("s(x, SP) + s(id, bs='re', SP)", 0.5),
  record_term("s(region, bs='mrf', xt=list(nb=grid), SP)", 20),
  record_term("s(place, bs='mrf', xt=list(nb=archipelago), SP)", 20),
  record_term("s(place, bs='mrf', k=8, xt=list(nb=chain), SP)", 20),
  record_term("te(x, z, SP)", c(1, 8)),
  record_term("te(x, z, bs='tp', k=c(6, 4), SP)", c(1, 8)),
  record_term("te(x, z, bs='ps', k=c(6, 5), SP)", c(1, 8)),
  record_term("te(x, z, bs=c('cc', 'cr'), SP)", c(1, 8)),
  record_term("te(x, z, w, d=c(2, 1), k=c(12, 3), SP)", c(1, 8)),
  record_term("ti(x, z, SP)", c(1, 8)),
  record_term("ti(x, z, bs='tp', SP)", c(1, 8)),
  record_term("ti(x, z, bs=c('ps', 'cr'), k=c(7, 4), SP)", c(1, 8)),
  record_term("ti(x, SP) + ti(z, SP)", 2),
  record_term("g + s(x, by=g, SP)", 0.1),
  record_term("s(x, SP) + s(x, by=stage, SP)", 0.1),
  record_term("s(x, by=w, SP)", 0.1),
  record_term("h + te(x, z, k=4, by=h, SP)", c(1, 8)),
  record_term("s(x, k=6, fx=TRUE)", 0),
  record_term("te(x, z, k=3, fx=TRUE)", 0),
  record_size("s(x, bs='cr', k=6) + s(z, bs='cr', k=6) + te(x, z, k=6)"),
  record_size("te(x, z) + s(x, bs='cr', k=3)"),
  record_size("te(x, z, k=4) + te(z, w, k=4) + te(x, z, w, k=4)"),
  record_size("s(x, bs='ps', k=6) + te(x, z, bs='ps', k=6)"),
  record_size("s(x, k=40) + te(x, z)"),
  record_size("h + s(x, bs='cr', k=5, by=h) + te(x, z, by=h)"),
  record_size("s(x, bs='cr', k=5) + te(x, z, by=w)"),
  record_size("s(g, bs='re') + te(x, g, bs=c('cr', 're'))"),
  record_choice("s(x)"),
  record_choice("s(x)", gamma = 2.5),
  record_choice("s(x, bs='cr') + s(z, bs='ps') + s(id, bs='re')"),
  record_choice("te(x, z) + g"),
  record_gaulss("s(x)", "s(z)"),
  record_gaulss("s(x, bs='cr') + s(z) + s(id, bs='re')", "g + s(z, bs='ps')"),
  record_gaulss("te(x, z)", "s(z, k=6)"),
  record_shrunk("s(x) + s(z) + s(w)"),
  record_shrunk("te(x, z) + s(w, bs='cr') + s(id, bs='re')"),
  record_factor_smooth("s(z) + s(x, g, bs='fs', k=8, m=1)"),
  record_factor_smooth("s(x) + s(z, id, bs='fs', k=4, m=1)")
) |> gsub(pattern = "list\\(nb=(\\w+)\\)", replacement = "\\1"), file.path(folder, "mgcv.jsonl"))

record_lm <- function(terms) {
  model <- lm(as.formula(paste("y ~", terms)), data = train)
  kept <- !is.na(coef(model))
  json(list(
    terms = terms, estimate = I(coef(model)[kept]), unit_error = I(sqrt(diag(summary(model)$cov.unscaled))),
    predicted = I(suppressWarnings(predict(model, new)))
  ))
}

writeLines(sapply(c(
  "1", "x + z", "g", "0 + g", "g + h - 1", "0 + x + g", "x * g", "g * h", "g * h * x", "g:h", "0 + g:h", "x:g", "x:z",
  "g + g:h", "g / h", "g / x", "h + x %in% h", "x + x:g", "(x + z + g)^2", "x * z * w - x:z:w", "(x + z):g", "x:z + w",
  "x + I(x^2)", "x^2", "I(-x^2) + I(2^-z)", "I(x * z + 1)", "I(x > 0.5)", "I(g == 'b' & z < 0)", "I(g %in% c('a', 'c'))",
  "log(w) + sqrt(w) + exp(z)", "pmax(x, 0.5) + abs(z)", "ifelse(z > 0, x, 0)", "poly(x, 3)", "poly(x, 2) * h",
  "poly(x, degree=2):z", "scale(w) + scale(x):h", "relevel(g, 'c')", "relevel(g, ref='b') * x",
  "factor(z > 0) + as.factor(g)", "x + offset(2 * w)", "0 + x + offset(log(w)) + offset(z)", "x + I(2 * x) + z"
), record_lm), file.path(folder, "lm.jsonl"))
