# Constrained TV inpainting: half the pixels are lost and the rest are noisy.
# Try a named method with: fairpd run configs/inpaint.yaml --set solver.method=fpdfp
problem: inpaint
input: sample:camera
simulate:
  missing: 0.5
  noise: 0.02
  seed: 0
model:
  prior: tv
  weight: 0.01
