"""The `auto` method for the non-negative Lasso: minimise ½‖Ax − b‖² + weight·Σx over x ≥ 0."""
