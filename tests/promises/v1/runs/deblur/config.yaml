format_version: 1
problem: deblur
input: ../../clean.png
psf: motion:5,30
boundary: open
channel_axis: auto
dtype: auto
simulate:
  noise: 0.01
  impulse: 0.0
  seed: 0
model:
  prior: tv
  weight: 0.001778490587124791
  sigma: 0.010733756670697496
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
