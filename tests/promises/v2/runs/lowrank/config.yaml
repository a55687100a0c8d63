format_version: 2
problem: denoise
input: ../../series.npy
channel_axis: auto
axes: TYX
dtype: auto
model:
  prior: lowrank
  strength: 1.0
  weight: 1.0
  sigma: auto
  noise_model: gaussian
  noise_profile:
    kind: white
    sigma: 0.0533477
    detail: 0.11
    components:
    - brightness:
      - 0.0
      level:
      - 0.0533477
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
  stop: auto
  tol: auto
  max_iter: auto
  init: auto
  precision: single
