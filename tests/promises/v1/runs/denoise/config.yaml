format_version: 1
problem: denoise
input: ../../pictures/a.png
reference: ../../clean.png
channel_axis: auto
dtype: auto
model:
  prior: tv
  weight: 0.043753686177587736
  sigma: 0.05781557560386688
  noise_model: gaussian
  bounds:
  - 0.0
  - 1.0
solver:
  method: auto
  delta: auto
  inner: auto
  primal_step: auto
  dual_step: auto
  lipschitz: auto
  stop: gap
  tol: 0.0001
  max_iter: 50000
  init: auto
  precision: single
