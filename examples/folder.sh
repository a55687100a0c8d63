#!/bin/sh
# Denoise a tree of pictures, and score each against the file of the same name in another tree.
# Files go in the working folder.
set -eu

for name in camera coins moon; do
    fairpd degrade "sample:$name" -o "truth/day1/$name.png" --quiet
    fairpd degrade "sample:$name" -o "noisy/day1/$name.png" --noise 0.08 --quiet
done

fairpd denoise noisy -o clean --reference truth --format tif

# Only the new picture is restored by the second run.
fairpd degrade sample:text -o truth/day2/text.png --quiet
fairpd degrade sample:text -o noisy/day2/text.png --noise 0.08 --quiet
fairpd denoise noisy -o clean --reference truth --format tif

cat clean/results.csv
