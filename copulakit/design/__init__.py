"""From a table to model matrices: read the model frame, describe it, build the terms, build the matrices."""
