format_version: 2
problem: denoise
input: ../../pictures/b.png
channel_axis: auto
dtype: auto
model:
  prior: tgv
  strength: 1.0
  weight: 0.03560401695170611
  sigma: 0.054409296084169285
  noise_model: gaussian
  noise_profile:
    kind: white
    sigma: 0.05587532
    detail: 0.3
    components:
    - brightness:
      - 0.0
      level:
      - 0.05587532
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
