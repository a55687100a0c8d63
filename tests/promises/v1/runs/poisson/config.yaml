format_version: 1
problem: denoise
input: ../../counts.png
channel_axis: auto
dtype: auto
model:
  prior: tv
  weight: 0.6000283320972717
  sigma: 0.06713172770692709
  noise_model: poisson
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
  tol: 0.01
  max_iter: 50000
  init: auto
  precision: single
