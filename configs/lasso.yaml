# The non-negative Lasso on a random tall matrix, with the paper's fair method FPDFP.
problem: lasso
generate:
  rows: 3000
  columns: 1000
  density: 0.2
  noise: 0.01
  seed: 0
model:
  weight: 0.01
solver:
  method: fpdfp
  delta: 0.35
  inner: 1
  stop: change
  tol: 1e-6
