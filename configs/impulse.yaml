# Salt and pepper on 30 % of the values. They are found and filled, and all other values stay as they are.
problem: denoise
input: sample:camera
simulate:
  impulse: 0.3
  seed: 0
model:
  noise_model: impulse
