format_version: 1
problem: upscale
input: ../../clean.png
factor: 2
channel_axis: auto
dtype: auto
model:
  prior: tgv
  weight: 0.0013778377073578587
  rank_weight: 0.0
  sigma: 0.014179816523463947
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
  stop: residual
  tol: 0.01
  max_iter: 50000
  init: auto
  precision: single
