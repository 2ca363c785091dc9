"""From formulas and data to terms, bases and penalties, and products with the model matrix."""
