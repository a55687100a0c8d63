"""`fairpd mri` against BART's wavelets. BART is a system package; without it, its column is empty."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mri_cases import Bart, cases, zero_filled
from quality_parts import main

import fairpd_cli

Rows = Iterator[Sequence[Any]]
BART_WEIGHTS = (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016)


def undersampled(data: Path | None) -> Rows:
    """PSNR in dB. BART has the best of six weights a factor of 2 apart, and fairpd has no option but the prior."""
    yield "Scan", "Zero-filled", "BART", "`mri`", "`tv`", "`tgv`", "`learned`"
    for case in cases(data):
        best: float | str = ""
        if shutil.which("bart"):
            with tempfile.TemporaryDirectory() as folder:
                bart = Bart(case, Path(folder))
                best = max(case.psnr(bart.wavelets(weight)[0]) for weight in BART_WEIGHTS)
        ours = [case.psnr(fairpd_cli.mri(case.kspace, prior=prior).x) for prior in ("auto", "tv", "tgv", "learned")]
        yield case.name, case.psnr(zero_filled(case.kspace)), best, *ours


def automatic_choices(data: Path | None) -> Rows:
    """The dB gained by another weight, and by a residual 30 times smaller."""
    yield "Scan", "Half the weight", "Twice the weight", "Running on"
    for case in cases(data):
        options = ({}, {"strength": 0.5}, {"strength": 2}, {"tol": 1e-3})
        default, *others = (case.psnr(fairpd_cli.mri(case.kspace, **one).x) for one in options)
        yield case.name, *(other - default for other in others)


if __name__ == "__main__":
    main(__doc__, [undersampled, automatic_choices])
