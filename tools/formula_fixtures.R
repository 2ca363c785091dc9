# Record what R makes of random formulas and expressions on tests/reference/terms.csv, so that the tests need no R.
#
# Usage: Rscript tools/formula_fixtures.R [FOLDER]     FOLDER is tests/reference by default.
#
# formulas.csv     the rank of each model matrix, and the projection of y on it: its squared length and its first rows.
# expressions.csv  each expression's values on the first rows.
folder <- c(commandArgs(trailingOnly = TRUE), "tests/reference")[1]
set.seed(1973)
train <- subset(read.csv(file.path(folder, "terms.csv"), stringsAsFactors = TRUE), part == "train")

# Brackets are left out at random, so that precedence decides.
grown <- function(depth, leaves, join) {
  if (depth == 0 || runif(1) < 0.2) return(sample(leaves, 1))
  text <- join(grown(depth - 1, leaves, join), grown(depth - 1, leaves, join))
  if (runif(1) < 0.4) sprintf("(%s)", text) else text
}

join_terms <- function(a, b) {
  operator <- sample(c("+", "+", "+", "-", "*", ":", "/", "%in%", "^2 +", "- 1 +", "+ 0 +", "+ 1 +"), 1)
  if (operator == "^2 +") sprintf("(%s + %s)^2", a, b) else paste(a, operator, b)
}

join_numbers <- function(a, b) {
  operator <- sample(c("+", "-", "*", "*", "/", "%%", "%/%", "^", "* -", "<", ">=", "&", "|", "& !", "%in%", "pmax"), 1)
  switch(operator, "%in%" = sprintf("%s %%in%% c(2, 3) * %s", a, b), pmax = sprintf("pmax(%s, %s)", a, b), paste(a, operator, b))
}

record_terms <- function(text) {
  columns <- model.matrix(as.formula(paste("y ~", text)), train)
  if (ncol(columns) == 0) return(NULL)
  fit <- lm.fit(columns, train$y)
  data.frame(terms = text, rank = fit$rank, length = sum(fit$fitted.values^2), t(fit$fitted.values[1:2]))
}

record_expression <- function(text) {
  values <- tryCatch(as.numeric(eval(parse(text = text), train[1:4, ])), error = \(e) NA, warning = \(w) NA)
  if (length(values) == 4 && all(is.finite(values) & abs(values) < 1e6)) data.frame(expression = text, t(values))
}

write_records <- function(name, texts, record) {
  table <- do.call(rbind, lapply(unique(texts), record))
  table[-1] <- signif(table[-1], 10)
  write.csv(table, file.path(folder, name), row.names = FALSE)
}

write_records("formulas.csv", replicate(250, grown(3, c("x", "z", "w", "g", "h", "I(z > 0)"), join_terms)), record_terms)
write_records("expressions.csv", replicate(400, grown(3, c("x", "z", "w", "2", "3", "0.7"), join_numbers)), record_expression)
