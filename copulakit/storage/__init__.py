"""Model files. The format is described in docs/model-files.md, and every version of it stays readable."""
