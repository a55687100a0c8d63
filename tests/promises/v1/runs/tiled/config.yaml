format_version: 1
problem: denoise
input: ../../pictures/a.png
reference: ../../clean.png
channel_axis: auto
dtype: auto
model:
  prior: tv
  weight: 0.043753686177587736
  sigma: 0.05781557560386688
  noise_model: gaussian
  bounds: auto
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
  precision: auto
