# Gaussian noise on a colour photograph. The noise level and the weight are found from the noisy picture.
problem: denoise
input: sample:chelsea
simulate:
  noise: 0.08
  seed: 0
