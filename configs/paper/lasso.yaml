# The paper's non-negative Lasso. Its four sizes are 1000×3000, 3000×5000, 3000×1000 and 5000×3000.
#   fairpd compare configs/paper/lasso.yaml --set generate.rows=5000 --set generate.columns=3000
# Its two studies use the fair methods at 3000×5000, with one of
#   --set solver.delta=0.5 --sweep solver.inner=1,5,10,20
#   --sweep solver.delta=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,0.99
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
  init: zeros
