# A blurred picture of few photons: 50 to a pixel at white. The gain and the weight are found from the counts.
problem: deblur
input: sample:coins
psf: gaussian:1.5
simulate:
  photons: 50
  seed: 0
model:
  noise_model: poisson
