"""Choose among models: by information criteria, by tests and by cross-validation."""
