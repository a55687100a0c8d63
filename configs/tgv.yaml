# Noise on smooth shading, which TV would turn into terraces. Compare with --set model.prior=tv.
problem: denoise
input: sample:cell
simulate:
  noise: 0.08
  seed: 0
model:
  prior: tgv
