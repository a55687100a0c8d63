format_version: 2
problem: deblur
input: ../../blurred.png
psf: gaussian:1.2
boundary: open
channel_axis: auto
dtype: auto
model:
  prior: tv
  strength: 1.0
  weight: 0.0007151245897957711
  sigma: 0.01034480129432056
  noise_model: gaussian
  noise_profile:
    kind: white
    sigma: 0.0103448
    detail: 0.3
    soft: true
    components:
    - brightness:
      - 0.0
      level:
      - 0.0103448
  bounds:
  - 0.0
  - 1.0
  saturation: auto
solver:
  method: auto
  delta: auto
  inner: auto
  primal_step: auto
  dual_step: auto
  lipschitz: auto
  stop: gap
  tol: 0.003
  max_iter: 50000
  init: auto
  precision: single
