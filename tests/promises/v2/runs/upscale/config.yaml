format_version: 2
problem: upscale
input: ../../clean.png
psf: psf.npy
factor: 2
channel_axis: auto
dtype: auto
model:
  prior: guided
  strength: 1.0
  weight: 0.1899032869509607
  rank_weight: 0.0
  sigma: 0.00394455430622057
  noise_model: gaussian
  noise_profile:
    kind: white
    sigma: 0.00189386
    components:
    - brightness:
      - 0.0
      level:
      - 0.00189386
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
  tol: 0.03
  max_iter: 50000
  init: auto
  precision: single
