format_version: 2
problem: deblur
input: ../../stack.npy
psf: gaussian:1
boundary: open
channel_axis: auto
dtype: auto
model:
  prior: tv
  strength: 1.0
  weight: 0.0034609241689235325
  sigma: 0.00013040307791782342
  noise_model: poisson
  noise_profile:
    kind: camera
    sigma: 0.0003232996
    depth_correlation: 0.45
    detail: 0.05
    components:
    - brightness:
      - 0.0006650611
      - 0.000757878
      level:
      - 0.0003388
      - 0.0003089
      spectrum:
      - 2.96
      - 2.79
      - 1.78
      - 0.797
      - 0.466
      - 0.317
      - 0.301
      - 0.313
      - 0.326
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
  stop: residual
  tol: 0.03
  max_iter: 50000
  init: auto
  precision: single
