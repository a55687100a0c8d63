format_version: 2
problem: denoise
input: ../../pictures/a.png
channel_axis: auto
dtype: auto
model:
  prior: tv
  strength: 1.0
  weight: 0.041623429902630585
  sigma: 0.06524999210186938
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
  method: fpdfp
  delta: 1.0
  inner: accelerated
  primal_step: auto
  dual_step: auto
  lipschitz: auto
  stop: gap
  tol: 0.0001
  max_iter: 50000
  init: auto
  precision: single
