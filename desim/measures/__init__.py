"""The named measures of a trace: a model's outputs, and those of resources and processes."""
