"""Limits on formulas, models and files. They are far above real use, and are checked before any allocation."""

FORMULA_LENGTH = 20_000
FORMULA_DEPTH = 40
#: Terms in one formula, counted before repeats are removed.
FORMULA_TERMS = 50_000
#: Coefficients in one model, apart from those of its largest grouping. Its information matrix then takes 800 MB.
COEFFICIENTS = 10_000
#: The coefficients of that grouping, and those times the others. Each array of that shape then takes 400 MB.
GROUPED = 1_000_000
BORDER = 50_000_000
#: Knots of a thin plate spline, and so its greatest k.
KNOTS = 2_000
#: Levels of an ordinal response. Each inner one has a parameter.
LEVELS = 50
#: Responses in one model. Their vine has 66 edges, and each row a Hessian in about 90 predictors.
RESPONSES = 12
#: A data file other than Parquet, once unpacked, and the cells of a sheet or of JSON records.
DATA_FILE_BYTES = 2 * 2**30
DATA_FILE_CELLS = 200_000_000
MODEL_FILE_BYTES = 2 * 2**30
MODEL_DESCRIPTION_BYTES = 64 * 2**20
