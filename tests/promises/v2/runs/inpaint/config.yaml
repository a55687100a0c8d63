format_version: 2
problem: inpaint
input: ../../clean.png
mask: ../../mask.png
channel_axis: auto
dtype: auto
model:
  prior: guided
  strength: 1.0
  weight: 0.0
  sigma: auto
  noise_model: gaussian
  noise_profile: auto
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
  stop: residual
  tol: 0.0003
  max_iter: 50000
  init: auto
  precision: single
