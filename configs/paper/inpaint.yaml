# The paper's TV inpainting. It uses House at 256×256; give that with --set input=FILE.
#   fairpd compare configs/paper/inpaint.yaml --methods afba,pdfp,pd3o,fafba,fpdfp,fpd3o --sweep solver.tol=1e-4,1e-6
problem: inpaint
input: sample:camera
simulate:
  missing: 0.15
  noise: 0.02
  seed: 0
model:
  prior: tv
  weight: 0.001
  bounds: [0, 1]
solver:
  method: fpdfp
  delta: 0.8
  inner: 1
  stop: change
  tol: 1e-4
  init: observed            # zero where a pixel is lost
  precision: double         # a change of 1e-6 is near the rounding of single precision
