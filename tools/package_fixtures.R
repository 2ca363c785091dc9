# Write the files in tests/io/files as R and its package haven do, so that the tests need no R.
#
# Usage: Rscript tools/package_fixtures.R [FOLDER]     It needs the packages haven and bit64.
folder <- c(commandArgs(trailingOnly = TRUE), "tests/io/files")[1]

table <- tibble::tibble(
  dose = c(0.7, NA, 0, 2.5),
  visits = c(3L, 1L, NA, 0L),
  town = c("Zürich", NA, "Bonn", "NA"),
  day = as.Date(c("2024-05-12", "1959-12-31", NA, "2000-02-29")),
  health = haven::labelled_spss(c(3, 1, 9, 2), c(poor = 1, fair = 2, good = 3, refused = 9), na_values = 9)
)
haven::write_sav(table, file.path(folder, "survey.sav"))
haven::write_sav(table, file.path(folder, "survey.zsav"), compress = "zsav")
tagged <- haven::labelled(c(3, 1, haven::tagged_na("r"), 2), c(poor = 1, fair = 2, good = 3, refused = haven::tagged_na("r")))
haven::write_dta(transform(table, health = tagged), file.path(folder, "survey.dta"))
haven::write_xpt(table[1:4], file.path(folder, "survey.xpt"))
haven::write_sas(table[1:4], file.path(folder, "survey.sas7bdat"))
write.csv(table[1:4], file.path(folder, "survey.csv"))

table$stage <- ordered(c("low", "high", NA, "mid"), c("low", "mid", "high"))
table$insured <- c(TRUE, NA, FALSE, TRUE)
table$seen <- as.POSIXct(c("2024-01-01 09:00", NA, "2024-07-01 09:00", "2024-07-02 00:00"), tz = "America/New_York")
table$wait <- as.difftime(c(4, 36, NA, 0), units = "hours")
table$id <- bit64::as.integer64(c("1152921504606846977", "1152921504606846978", NA, "5"))
saveRDS(table, file.path(folder, "survey.rds"))
saveRDS(as.data.frame(table), file.path(folder, "survey_2.rds"), version = 2, compress = "xz")
saveRDS(list(1), file.path(folder, "list.rds"))
