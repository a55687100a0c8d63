# A camera shake of 11 pixels at 30 degrees, with 1 % noise.
problem: deblur
input: sample:coins
psf: motion:11,30
simulate:
  noise: 0.01
  seed: 0
