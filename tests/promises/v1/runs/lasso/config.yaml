format_version: 1
problem: lasso
generate:
  rows: 30
  columns: 10
  density: 0.2
  noise: 0.01
  seed: 0
model:
  weight: 0.49143312315260085
solver:
  method: auto
  delta: auto
  inner: auto
  primal_step: auto
  dual_step: auto
  lipschitz: auto
  stop: gap
  tol: 1.0e-06
  max_iter: 50000
  init: auto
  precision: double
