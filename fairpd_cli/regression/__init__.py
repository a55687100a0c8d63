"""The non-negative Lasso: its model, and the solvers behind its `method: auto`."""
