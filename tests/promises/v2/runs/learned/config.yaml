format_version: 2
problem: denoise
input: ../../colour.jpg
channel_axis: auto
dtype: auto
model:
  prior: learned
  strength: 1.0
  weight: auto
  sigma: auto
  noise_model: gaussian
  noise_profile:
    kind: white
    sigma: 0.001157643
    components:
    - brightness:
      - 0.0
      level:
      - 0.001157643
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
