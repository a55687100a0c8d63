"""Rerun the experiments of Qu and Han, and set the published figures beside ours.

    python benchmarks/paper.py -o DIR [--data DIR] [--small] [--only PART,...]

Each experiment is a `fairpd compare` of a config in configs/paper/ and gets its own folder. Each part's tables are
printed, and saved as DIR/PART.md.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from paper_rate import averaged_gaps, rate_figure

from fairpd_cli import io, pipeline
from fairpd_cli.compare import compare, make_plan
from fairpd_cli.config import Config, load_config, with_values
from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.pipeline.threads import thread_limit
from fairpd_cli.report import plots
from fairpd_cli.report.tables import to_markdown

CONFIGS = Path(__file__).resolve().parents[1] / "configs" / "paper"
Row = dict[str, Any]
Tables = Iterator[tuple[str, list[Row]]]

EIGHT = ("cv", "fcv", "pdfp", "fpdfp", "afba", "fafba", "pd3o", "fpd3o")
FAIR = EIGHT[1::2]
# Iterations in the order of EIGHT.
PUBLISHED_LASSO = {
    (1000, 3000): (261, 110, 195, 69, 195, 73, 195, 75),
    (3000, 5000): (375, 143, 281, 92, 281, 93, 281, 104),
    (3000, 1000): (91, 55, 68, 34, 68, 34, 68, 38),
    (5000, 3000): (155, 72, 116, 43, 116, 44, 116, 47),
}
# SNR / SSIM / iterations, for three slices.
PUBLISHED_LRTV = {
    "fcv": ("22.18 / .853 / 61", "22.97 / .801 / 63", "22.16 / .890 / 59"),
    "fpdfp": ("23.69 / .870 / 44", "24.95 / .817 / 46", "23.45 / .900 / 42"),
    "fpd3o": ("24.96 / .878 / 33", "26.35 / .833 / 33", "24.59 / .909 / 32"),
}
# The same, at two tolerances.
PUBLISHED_INPAINTING = {
    "afba": ("20.29 / .89 / 46", "25.63 / .95 / 91"),
    "fafba": ("23.18 / .93 / 45", "26.63 / .96 / 79"),
    "pdfp": ("20.29 / .89 / 46", "25.63 / .95 / 91"),
    "fpdfp": ("23.54 / .94 / 45", "26.62 / .96 / 77"),
    "pd3o": ("20.19 / .89 / 46", "25.32 / .95 / 91"),
    "fpd3o": ("21.21 / .92 / 44", "26.07 / .96 / 87"),
}
# With m < n no method meets the stop rule in a time worth waiting for. These caps lie above every published count.
SIZES_CAP, STUDIES_CAP = 400, 200
IMAGE_CAP = 3000


@dataclass(frozen=True)
class Study:
    """Where the pictures come from and the results go."""

    output: Path
    small: bool
    slices: Sequence[str]
    picture: str

    def config(self, name: str, **changes: Any) -> Config:
        """A config of the paper; `solver_tol` stands for `solver.tol`."""
        dotted = {key.replace("_", ".", 1): value for key, value in changes.items()}
        return with_values(load_config(CONFIGS / f"{name}.yaml"), dotted)

    def lasso(self, m: int, n: int, **changes: Any) -> Config:
        scale = 20 if self.small else 1
        return self.config("lasso", generate_rows=m // scale, generate_columns=n // scale, **changes)

    def run(self, name: str, config: Config, methods: Sequence[str], *sweeps: str) -> list[Row]:
        print(f"Running {name}", file=sys.stderr, flush=True)
        return compare(make_plan(config, ",".join(methods), sweeps), self.output / name).rows

    @property
    def inner(self) -> str:
        return "1,5" if self.small else "1,5,10,20"

    def few(self, values: Sequence[Any]) -> Sequence[Any]:
        return values[:1] if self.small else values


def count(row: Row) -> str:
    """The iterations of a run, or how it failed."""
    if row["converged"] or "iterations" not in row:
        return str(row.get("iterations", row["stop_reason"]))
    return f"over {row['iterations']}"


def quality(row: Row) -> str:
    return f"{row['snr']:.2f} / {row['ssim']:.3f} / {count(row)}".replace(" 0.", " .") if "snr" in row else count(row)


def value(row: Row) -> str:
    return f"{row['objective']:.4g}" if "objective" in row else row["stop_reason"]


def pivot(rows: list[Row], key: str, cell: Callable[[Row], str]) -> list[Row]:
    """A line for each method, and a column for each value of a swept key."""
    lines: dict[str, Row] = {}
    for row in rows:
        lines.setdefault(row["method"], {"method": row["method"]})[str(row[key])] = cell(row)
    return list(lines.values())


def lasso(study: Study) -> Tables:
    counts, values = [], []
    for (m, n), published in list(PUBLISHED_LASSO.items())[:: 2 if study.small else 1]:
        config, size = study.lasso(m, n, solver_max_iter=SIZES_CAP), {"m × n": f"{m} × {n}"}
        rows = study.run(f"lasso-{m}x{n}", config, EIGHT)
        counts.append(
            size | {row["method"]: f"{count(row)} ({theirs})" for row, theirs in zip(rows, published, strict=True)}
        )
        exact = with_values(config, {"solver": None})
        least = pipeline.restore_job(pipeline.make_job(pipeline.load_inputs(exact), exact)).summary
        values.append(size | {row["method"]: value(row) for row in rows} | {"minimum": value(least)})
    yield "Lasso: iterations, with the published count in brackets", counts
    yield "Lasso: the objective at the end", values


def lasso_studies(study: Study) -> Tables:
    deltas = "0.3,0.9" if study.small else "0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,0.99"
    # The runs end at the first size. The second is the paper's; there fpdfp stands for its two near twins as well.
    for m, n, cap, what, cell in study.few(
        [(3000, 1000, 1000, "iterations", count), (3000, 5000, STUDIES_CAP, f"objective after {STUDIES_CAP}", value)]
    ):
        config = study.lasso(m, n, solver_max_iter=cap, solver_delta=0.5)
        for key, values in (("inner", study.inner), ("delta", deltas)):
            rows = study.run(f"lasso-{m}x{n}-{key}", config, FAIR if m > n else FAIR[:2], f"solver.{key}={values}")
            yield f"Lasso {m} × {n}: {what} by solver.{key}", pivot(rows, f"solver.{key}", cell)


def lrtv(study: Study) -> Tables:
    six = [method for method in EIGHT if "afba" not in method]
    configs = [study.config("lrtv", input=picture, solver_max_iter=IMAGE_CAP) for picture in study.few(study.slices)]
    lines = []
    for number, config in enumerate(configs):
        rows = study.run(f"lrtv-{number + 1}", config, six)
        line = {"slice": str(number + 1)}
        lines.append(line | {"from": "ours"} | {row["method"]: quality(row) for row in rows})
        lines.append(line | {"from": "paper"} | {name: cells[number] for name, cells in PUBLISHED_LRTV.items()})
    yield "LRTV: SNR / SSIM / iterations", lines
    for number, config in enumerate(configs, 1):
        rows = study.run(f"lrtv-{number}-inner", config, list(PUBLISHED_LRTV), f"solver.inner={study.inner}")
        yield f"LRTV, slice {number}, by solver.inner", pivot(rows, "solver.inner", quality)
    variants = {
        "L_f = 20": {"solver.lipschitz": 20},
        "run on to a change of 1e-5": {"solver.tol": 1e-5},
        "weights 0.01 on [0, 1]": {"model.weight": 0.01, "model.rank_weight": 0.01},
    }
    lines = []
    for number, (title, changes) in enumerate(study.few(list(variants.items())), 1):
        rows = study.run(f"lrtv-variant-{number}", with_values(configs[0], changes), six)
        lines.append({"variant": title} | {row["method"]: quality(row) for row in rows})
    yield "LRTV, slice 1, with other settings", lines


def inpaint(study: Study) -> Tables:
    config = study.config("inpaint", input=study.picture, solver_max_iter=IMAGE_CAP // (5 if study.small else 1))
    rows = study.run(
        "inpaint", config, list(PUBLISHED_INPAINTING)[: 2 if study.small else None], "solver.tol=1e-4,1e-6"
    )
    lines = []
    for line in pivot(rows, "solver.tol", quality):
        method, *ours = line.values()
        cells = (method, ours[0], PUBLISHED_INPAINTING[method][0], ours[1], PUBLISHED_INPAINTING[method][1])
        lines.append(
            dict(zip(("method", "1e-4, ours", "1e-4, paper", "1e-6, ours", "1e-6, paper"), cells, strict=True))
        )
    yield "Inpainting: SNR / SSIM / iterations", lines


def time_to_accuracy(inputs: pipeline.Inputs, config: Config, target: float, repeats: int) -> str:
    """Count the iterations with a log, then time exactly that many without one."""

    def run(iterations: int, log: bool) -> pipeline.Outcome:
        capped = with_values(config, {"solver.tol": 0, "solver.max_iter": iterations})
        return pipeline.restore_job(pipeline.make_job(inputs, capped), log=log)

    for cap in (120, 1200, IMAGE_CAP):
        if reached := [row for row in run(cap, True).history if row["objective"] <= target]:
            best = math.inf
            for _ in range(repeats):
                start = time.process_time()
                run(reached[0]["iteration"], False)
                best = min(best, time.process_time() - start)
            return f"{1000 * best:.0f} ({reached[0]['iteration']})"
    return f"(over {IMAGE_CAP})"


def seconds(study: Study) -> Tables:
    # Each with the relative objective error to reach.
    cases = (
        ("Lasso 3000 × 1000", study.lasso(3000, 1000), 1e-4),
        ("inpainting", study.config("inpaint", input=study.picture), 1e-3),
    )
    free = {"solver.delta": None, "solver.inner": None}
    entrants = {name: {"solver.method": name} for name in (EIGHT[:2] if study.small else EIGHT)}
    entrants |= {"fpdfp, delta: auto": {"solver.method": "fpdfp", **free}, "auto": {"solver.method": "auto", **free}}
    lines: list[Row] = [{"method": name} for name in entrants]
    for title, config, error in cases:
        print(f"Timing {title}", file=sys.stderr, flush=True)
        inputs = replace(pipeline.load_inputs(config), reference=None)
        exact = with_values(config, entrants["auto"] | {"solver.stop": "gap", "solver.tol": error / 100})
        target = (1 + error) * pipeline.restore_job(pipeline.make_job(inputs, exact)).summary["objective"]
        with thread_limit(1):
            for line, changes in zip(lines, entrants.values(), strict=True):
                line[f"{title}, {error:.0e}"] = time_to_accuracy(
                    inputs, with_values(config, changes), target, 1 if study.small else 3
                )
    yield "Milliseconds of one thread (and iterations) to a relative objective error", lines


def rate(study: Study) -> Tables:
    marks = (10, 100) if study.small else (10, 100, 1000, 10_000)
    gaps = {method: averaged_gaps(method, marks[-1]) for method in METHODS}
    (study.output / "rate.png").write_bytes(plots.render(rate_figure(gaps), "png"))
    lines = [{"N": mark} | {name: f"{mark * gaps[name][mark - 1]:.3g}" for name in EIGHT} for mark in marks]
    yield "N times the duality gap of the mean of N iterates", lines


PARTS = {part.__name__: part for part in (lasso, lasso_studies, lrtv, inpaint, seconds, rate)}


def pictures(data: Path | None) -> list[str]:
    """Three slices and the picture to inpaint."""
    if data is None:
        return ["sample:coins", "sample:phantom", "sample:moon", "sample:camera"]
    names = [*(f"brainweb_t1_axial_z{z:03}.png" for z in (60, 90, 110)), "house.png"]
    found = [next(iter(sorted(data.rglob(name))), None) for name in names]
    if None in found:
        sys.exit(f"There is no {names[found.index(None)]} under {data}. docs/paper.md says what --data must hold.")
    return list(map(str, found))


def cropped(picture: str, shape: tuple[int, int], path: Path) -> str:
    image = io.read_image(picture)
    middle = tuple(
        slice((size - kept) // 2, (size + kept) // 2) for size, kept in zip(image.data.shape, shape, strict=True)
    )
    io.write_image(path, replace(image, data=image.data[middle]))
    return str(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("results", "paper"), metavar="DIR")
    parser.add_argument("--data", type=Path, metavar="DIR", help="a folder with House and the BrainWeb slices")
    parser.add_argument("--small", action="store_true", help="tiny problems, to check that everything runs")
    parser.add_argument("--only", default=",".join(PARTS), help="some of: %(default)s")
    args = parser.parse_args()
    if unknown := set(args.only.split(",")) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    inputs = pictures(args.data)
    args.output.mkdir(parents=True, exist_ok=True)
    if args.small or not args.data:
        shapes = [(40, 40)] * 4 if args.small else [*[(216, 180)] * 3, (256, 256)]
        inputs = [cropped(inputs[at], shape, args.output / f"crop-{at + 1}.png") for at, shape in enumerate(shapes)]
        print("These are not the paper's own problems, so its figures are only a rough guide.\n")
    study = Study(args.output, args.small, inputs[:3], inputs[3])
    for name in args.only.split(","):
        text = "".join(f"## {title}\n\n{to_markdown(rows, list(rows[0]))}\n" for title, rows in PARTS[name](study))
        (args.output / f"{name}.md").write_text(text, encoding="utf-8")
        print(text, end="", flush=True)


if __name__ == "__main__":
    main()
