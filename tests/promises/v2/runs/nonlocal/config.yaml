format_version: 2
problem: denoise
input: ../../pictures/a.png
channel_axis: auto
dtype: auto
model:
  prior: nonlocal
  strength: 1.0
  weight: auto
  sigma: 0.06642469115654895
  noise_model: gaussian
  noise_profile:
    kind: white
    sigma: 0.06642469
    detail: 0.3
    components:
    - brightness:
      - 0.0
      level:
      - 0.06642469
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
