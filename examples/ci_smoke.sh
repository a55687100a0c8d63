#!/bin/sh
# A check for continuous integration. The status is 1 if any picture falls below either threshold, and 3 if a run
# does not converge. Files go in the working folder; keep smoke/results.csv as the job's artefact.
set -eu

cat > smoke.yaml <<'CONFIG'
problem: denoise
input: [sample:camera, sample:coins]
simulate:
  noise: 0.05
  seed: 0
CONFIG

fairpd run smoke.yaml -o smoke --overwrite --strict --min-ssim "${MIN_SSIM:-0.75}" --min-snr "${MIN_SNR:-20}"
