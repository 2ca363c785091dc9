"""Scores and Hessians for use outside copulakit: as a module that stands alone, or as LaTeX."""
