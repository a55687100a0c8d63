# Denoising with groups of similar patches: slower than TV, and it keeps texture. The noise level is estimated.
problem: denoise
input: sample:coins
simulate:
  noise: 0.1
  seed: 0
model:
  prior: nonlocal
