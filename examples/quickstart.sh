#!/bin/sh
# Damage a bundled picture in three ways, and mend each. Files go in the working folder.
set -eu

fairpd degrade sample:coins -o noisy.png --noise 0.08
fairpd denoise noisy.png -o denoised.png --reference sample:coins

fairpd degrade sample:coins -o holes.png --missing 0.5 --mask-out mask.png
fairpd inpaint holes.png --mask mask.png -o filled.png --reference sample:coins

fairpd degrade sample:coins -o blurred.png --psf disk:3 --noise 0.01
fairpd deblur blurred.png --psf disk:3 -o sharp.png
fairpd score sharp.png --reference sample:coins
