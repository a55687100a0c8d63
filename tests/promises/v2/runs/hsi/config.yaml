format_version: 2
problem: hsi
input: ../../cube.npy
channel_axis: -1
dtype: auto
model:
  strength: 1.0
  weight: auto
  rank_weight: auto
  sigma: auto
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
