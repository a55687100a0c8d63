"""Several frames or stacks of one subject: their motion, brightness and outliers. docs/fusion.md."""
