"""Row-by-row numerical tools that know no family: derivatives, quadrature, roots and interpolation."""
