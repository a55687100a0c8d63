format_version: 1
problem: denoise
input: ../../channels.tif
channel_axis: auto
dtype: auto
model:
  prior: tv
  weight: auto
  sigma: auto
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
