"""Race the Lasso against scikit-learn and skglm, to a relative gap of 1e-4. docs/lasso.md explains the method."""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, sparse
from speed_clock import seconds_of, side_by_side

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.regression.model import solve_lasso

TARGET = 1e-4
Setting = dict[str, Any]


class Recipe(NamedTuple):
    """A fifth of the true x is ones. Without a `share` of max Aᵀb, the weight is the paper's 0.01."""

    rows: int
    columns: int
    kind: str = "independent"
    share: float | None = None
    noise: float = 0.01
    dtype: str = "float32"


TALL = {
    "3000×1000": Recipe(3000, 1000),
    "5000×3000": Recipe(5000, 3000),
    "double": Recipe(3000, 1000, dtype="float64"),
    "default-weight": Recipe(3000, 1000, share=0.01, noise=1),
    "large-weight": Recipe(3000, 1000, share=0.3, noise=1),
    "nearly-square": Recipe(1100, 1000),
    "very-tall": Recipe(100_000, 100, share=0.001, noise=1),
    "chained": Recipe(2000, 600, "chained", 0.001, 1),
    "common-part": Recipe(2000, 600, "common part", 0.001, 1),
    "very-tall-chained": Recipe(50_000, 100, "chained", 0.001, 1),
    "sparse": Recipe(20_000, 4000, "sparse"),
    "sparse-positive": Recipe(20_000, 4000, "sparse positive", 0.01, 0.1),
    "small": Recipe(300, 100),
}
SCRIPT = """
import sys, numpy as np
from sklearn.linear_model import Lasso
A = np.load("A.npy")
np.save(sys.argv[1], Lasso(0.01 / len(A), positive=True, fit_intercept=False).fit(A, np.load("b.npy")).coef_)
"""
WIDE = {"1000×3000": Recipe(1000, 3000), "3000×5000": Recipe(3000, 5000)}
GROUPS = {"tall": TALL, "wide": WIDE, "command": {}}


def matrix(m: int, n: int, kind: str, random: np.random.Generator) -> Any:
    """Neighbours in a chain have a correlation of 0.9, and columns with a common part 0.5. Sparse is 1 in 200."""
    if kind.startswith("sparse"):
        draw = random.random if kind.endswith("positive") else random.standard_normal
        return sparse.random(m, n, 0.005, "csc", None, random, draw)
    A = random.standard_normal((m, n), np.float32)
    if kind == "chained":
        return signal.lfilter([math.sqrt(1 - 0.9**2)], [1, -0.9], A)
    return A + random.standard_normal((m, 1)) if kind == "common part" else A


class Case:
    """One problem. Single precision holds the values of a `float32` one exactly, so a solver may use either."""

    def __init__(self, recipe: Recipe) -> None:
        random = np.random.default_rng(0)
        A = matrix(recipe.rows, recipe.columns, recipe.kind, random).astype(recipe.dtype)
        b = A @ (random.permutation(recipe.columns) < recipe.columns / 5) + random.normal(0, recipe.noise, recipe.rows)
        self.dense, self.b = isinstance(A, np.ndarray), b.astype(recipe.dtype).astype(float)
        by_columns = np.asfortranarray(A) if self.dense else A
        self.copies = {name: (by_columns.astype(name), self.b.astype(name)) for name in (recipe.dtype, "float64")}
        self.layouts = self.copies[recipe.dtype][0], np.ascontiguousarray(A) if self.dense else A.tocsr()
        self.top = float((self.b @ A).max())
        self.weight = recipe.share * self.top if recipe.share else 0.01
        best = solve_lasso(A, self.b, self.weight, Settings(tol=TARGET / 1000))
        assert best.converged
        self.minimum = best.objective

    def measures(self, x: Array) -> dict[str, float]:
        """The relative error, and the relative gap from the shrunk residual, as all three solvers define it."""
        A, x = self.copies["float64"][0], x.astype(float)
        r = A @ x - self.b
        value, y = r @ r / 2 + self.weight * x.sum(), r * self.weight / max(-(r @ A).min(), self.weight)
        return {"gap": 1 + (y @ y / 2 + self.b @ y) / value, "error": value / self.minimum - 1}

    def alphas(self, stages: int) -> Array:
        """A path of weights that ends at ours, on the peers' scale."""
        return np.geomspace(self.weight, self.top / 2, stages)[::-1] / len(self.b)


def run_sklearn(case: Case, dtype: str, stages: int, effort: int, way: str) -> Array:
    from sklearn.linear_model import lasso_path

    A, b = case.copies[dtype]
    options = {"precompute": A.T @ A, "Xy": A.T @ b} if "gram" in way else {"precompute": False}
    options |= {"selection": "random", "random_state": 0} if "random" in way else {}
    options |= {"positive": True, "max_iter": effort, "tol": 0, "check_input": False, "copy_X": False}
    return lasso_path(A, b, alphas=case.alphas(stages), **options)[1][:, -1]


def run_skglm(case: Case, dtype: str, stages: int, effort: int, way: str) -> Array:
    from skglm.datafits import Quadratic
    from skglm.penalties import L1
    from skglm.solvers import AndersonCD, GramCD

    A, b = case.copies[dtype]
    if way == "gram":
        solver = GramCD(effort, use_acc=True, greedy_cd=False, tol=0, fit_intercept=False)
        return solver.solve(A, b, None, L1(case.alphas(1)[0], positive=True))[0]
    x, fit = np.zeros(A.shape[1], dtype), np.zeros(len(b), dtype)
    rounds, first = (8, 100) if way == "working sets" else (1, len(x))
    solver = AndersonCD(rounds, max_epochs=effort, p0=first, tol=1e-12, fit_intercept=False)
    for alpha in case.alphas(stages):
        x = solver.solve(A, b, Quadratic(), L1(alpha, positive=True), x, fit)[0]
    return x


PEERS: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "scikit-learn": (run_sklearn, ("cyclic", "gram", "random", "random gram")),
    "skglm": (run_skglm, ("cyclic", "working sets", "gram")),
}


def families(case: Case, peer: str) -> Iterator[tuple[str, int, str]]:
    """The precision, the length of the path and the way of each kind of run that is tried."""
    m, n = case.layouts[0].shape
    for stages in (16, 1, 8, 32) if m <= n else (1, 8):
        for dtype in case.copies:
            for way in PEERS[peer][1]:
                unfit = "gram" in way and (not case.dense or (peer == "skglm" and (stages, dtype) != (1, "float64")))
                if not unfit and (stages == 1 or "random" not in way):
                    yield dtype, stages, way


def tune(case: Case, peer: str, limit: float) -> dict[str, Setting | None]:
    """For each measure, the quickest setting that reaches the target. None takes much more than `limit` seconds."""

    @cache
    def trial(dtype: str, stages: int, way: str, effort: int) -> tuple[float, dict[str, float]]:
        found: list[Array] = []
        seconds = seconds_of(lambda: found.append(PEERS[peer][0](case, dtype, stages, effort, way)))
        return seconds, case.measures(found[0])

    for dtype, stages, way in families(case, peer):
        if stages == 1 and "random" not in way:
            PEERS[peer][0](case, dtype, 1, 1, way)  # Compiles.
    best: dict[str, Setting | None] = {}
    for measure in ("gap", "error"):
        best[measure], least = None, limit
        for family in families(case, peer):
            low, high = 0, 2
            while (result := trial(*family, high))[1][measure] > TARGET and result[0] < least:
                low, high = high, high * (4 if result[0] < least / 4 else 2)
            while result[1][measure] <= TARGET and high - low > max(1, high // 10):
                middle = (low + high) // 2
                low, high = (low, middle) if trial(*family, middle)[1][measure] <= TARGET else (middle, high)
            seconds, measures = trial(*family, high)
            if measures[measure] <= TARGET and (seconds < least or not best[measure]):
                least = seconds
                best[measure] = dict(zip(("dtype", "stages", "way", "effort"), (*family, high), strict=True))
    return best


def race(name: str, peers: list[str], known: dict[str, Any], patience: float) -> str:
    """A row of the table."""
    case = Case((TALL | WIDE)[name])
    ours = [partial(solve_lasso, A, case.b, case.weight, Settings(tol=TARGET)) for A in case.layouts]
    assert all(run().converged for run in ours) and case.measures(ours[0]().x)["error"] <= TARGET
    ours = ours if name in TALL else ours[::-1]
    limit, runs = patience * seconds_of(ours[0]), {}
    for peer in peers:
        key = f"{peer} {version(peer)} {(TALL | WIDE)[name]} {patience}"
        known[key] = known.get(key) or tune(case, peer, limit)
        for measure, setting in known[key].items():
            if setting:
                runs[measure, peer] = partial(PEERS[peer][0], case, **setting)
                PEERS[peer][0](case, **setting | {"effort": 1})  # Compiles.
    own, other, *theirs = side_by_side(*ours, *runs.values(), budget=min(0.5 + 20 * limit / patience, 1.5))
    cells = [name, f"{1000 * own:.3g}", f"{1000 * other:.3g}"]
    for measure in ("gap", "error"):
        times = [(seconds, peer) for (kind, peer), seconds in zip(runs, theirs, strict=True) if kind == measure]
        seconds, peer = min(times, default=(0, ""))
        cells += [f"{1000 * seconds:.3g} ({peer})", f"{seconds / own:.2g}×"] if times else ["", f"over {patience:g}×"]
    return f"| {' | '.join(cells)} |"


def whole_command() -> str:
    """`fairpd lasso` on files of the case `double` against `SCRIPT`, in CPU seconds, with no kernel compiled yet."""
    case, taken = Case(TALL["double"]), {}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "A.npy"), case.layouts[1])
        np.save(Path(folder, "b.npy"), case.b)
        commands = {"fairpd": ["-m", "fairpd_cli", "lasso", "A.npy", "b.npy", "--weight", "0.01", "-qo"]}
        commands["script"] = ["-c", SCRIPT]
        for turn, (name, arguments) in enumerate([*commands.items()] * 3):
            before, environment = os.times(), os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{turn}"}
            subprocess.run([sys.executable, *arguments, f"{turn}.npy"], cwd=folder, env=environment, check=True)
            taken.setdefault(name, []).append(sum(os.times()[2:4]) - sum(before[2:4]))
    ours, theirs = map(np.median, taken.values())
    return f"\nThe whole command: {ours:.2f} s, and a scikit-learn script {theirs:.2f} s: {theirs / ours:.2g}×"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*TALL, *WIDE, *GROUPS], default=[*GROUPS])
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=[*PEERS])
    parser.add_argument("--patience", type=float, default=4, help="give up on a peer at this many times our time")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/speed"), help="keeps the peers' tuning")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.output.mkdir(parents=True, exist_ok=True)
    record = arguments.output / "lasso_tuning.json"
    known = json.loads(record.read_text()) if record.exists() else {}
    print("| Case | fairpd, ms | Other layout | Peer to the same gap | Ratio | Peer with no proof | Ratio |")
    print("|---" * 7 + "|")
    for group in arguments.only:
        for name in GROUPS.get(group, [group]):
            print(race(name, arguments.peers, known, arguments.patience), flush=True)
            record.write_text(json.dumps(known, indent=1))
    if "command" in arguments.only:
        print(whole_command())


if __name__ == "__main__":
    main()
