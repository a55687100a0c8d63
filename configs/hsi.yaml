# A generated hyperspectral scene. Each band has its own noise, and a third of them have stripes or impulses.
problem: hsi
input: sample:cube
simulate:
  band_noise: [0.02, 0.1]
  stripes: 0.15
  impulse: 0.1
  bad_bands: 0.33
  seed: 0
