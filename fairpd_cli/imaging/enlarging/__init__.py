"""What enlarging needs around its priors: other factors, classes, and a check against bicubic. docs/enlarging.md."""
