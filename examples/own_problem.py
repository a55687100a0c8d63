"""An inverse problem of your own: a 32×32 picture from 400 random sums of its pixels."""

import numpy as np

import fairpd_cli as fp

truth = np.pad(np.ones((12, 16)), ((8, 12), (6, 10)))
A = np.random.default_rng(0).normal(0, 0.05, (400, truth.size))
data = fp.least_squares(A @ truth.ravel(), fp.linear_operator(A, domain=truth.shape))
prior = fp.total_variation(truth.shape, weight=0.01)
problem = fp.Problem(start=np.zeros(truth.shape), f=data, h=fp.box(0, 1), blocks=[prior])
for method in ("auto", "pdfp", "fpdfp"):
    result = fp.solve(problem, method=method)
    print(f"{method}: {result.summary['iterations']} iterations, largest error {abs(result.x - truth).max():.4f}")
