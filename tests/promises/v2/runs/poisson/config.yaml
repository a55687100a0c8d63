format_version: 2
problem: denoise
input: ../../counts.npy
channel_axis: auto
dtype: auto
model:
  prior: tv
  strength: 1.0
  weight: 0.15924994321389696
  sigma: 6.340893846205956e-05
  noise_model: poisson
  noise_profile:
    kind: photon
    sigma: 5.908605e-05
    gain: 1.247e-05
    offset: 0.0
    read_noise: 2.497e-05
    detail: 0.17
    components:
    - brightness:
      - -1.426576e-05
      - 0.0006561379
      level:
      - 2.111e-05
      - 9.384e-05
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
