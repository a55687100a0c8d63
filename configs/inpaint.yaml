# Constrained TV inpainting with the paper's model and its fair method FPDFP.
problem: inpaint
input: sample:camera
simulate:
  missing: 0.15
  noise: 0.02
  seed: 0
model:
  prior: tv
  weight: 0.001
solver:
  method: fpdfp
  delta: 0.8
  inner: 1
  stop: change
  tol: 1e-4
