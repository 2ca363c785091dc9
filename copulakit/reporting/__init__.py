"""Results as text: the summary, the model check, and the sentences of the report."""
