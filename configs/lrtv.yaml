# Low-rank and TV super-resolution: the picture is blurred, halved, and enlarged again.
problem: upscale
input: sample:camera
factor: 2
simulate:
  noise: 0
model:
  prior: tv
  weight: 4e-5 # The paper's 0.01 on a scale of 0 to 255.
  rank_weight: 4e-5
