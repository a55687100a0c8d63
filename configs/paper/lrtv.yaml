# The paper's LRTV super-resolution. It uses axial BrainWeb T1 slices; give one with --set input=FILE.
#   fairpd compare configs/paper/lrtv.yaml --methods cv,pdfp,pd3o,fcv,fpdfp,fpd3o
#   fairpd compare configs/paper/lrtv.yaml --methods fcv,fpdfp,fpd3o --sweep solver.inner=1,5,10,20
problem: upscale
input: sample:phantom
factor: 2
psf: gaussian:1
simulate:
  noise: 0
model:
  prior: tv
  weight: 3.9216e-5         # the paper's 0.01, which suits a scale of 0 to 255
  rank_weight: 3.9216e-5
  bounds: none
solver:
  method: fpd3o
  delta: 0.9
  inner: 1
  stop: change
  tol: 1e-3
  init: observed
