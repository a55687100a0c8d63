"""Race fairpd against its peers to a relative objective error of 1e-4. docs/speed.md explains the method."""

import argparse
import json
import math
import statistics
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import speed_peers as peers
from speed_cases import PICTURES, Case, cases
from speed_clock import side_by_side

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Step
from fairpd_cli.imaging.priors.tv.ctv import build
from fairpd_cli.imaging.restoring import restore

ERROR = 1e-4
LOOK_EVERY = 5
MOST_ITERATIONS = 20_000
STEPPED = {"pyproximal": peers.pyproximal_peer, "scico": peers.scico_peer, "jax": peers.jax_peer}
RIVALS = {"denoise": ("scikit-image", *STEPPED), "bounded": ("scikit-image",)}
"""The peers of each case, by the name of their package. Any other case has pyproximal."""
Curve = list[tuple[int, float]]
"""(iterations, relative error), up to the iterations that the solver is timed for."""


class Arrived(Exception):
    """Ends a peer's run from its callback."""


def minimum(case: Case) -> float:
    """min F, certified to a twentieth of the error raced for, and evaluated by the case's own NumPy objective."""
    settings = Settings(stop="gap", tol=ERROR / 20)
    solution = solve(replace(build(case.task, settings), present=None), settings)
    value = case.objective(solution.x[0, 0])
    if not solution.converged or abs(value / solution.objective - 1) > ERROR / 50:
        raise SystemExit(f"{case.name}: no certified minimum ({solution.stop_reason}, {value} ≠ {solution.objective})")
    return value


def trace(case: Case, least: float, peer: peers.Peer, step: float, cap: int) -> Curve | None:
    """The errors at every fifth iteration, if the peer arrives within the cap."""
    curve: Curve = []
    count = 0

    def look(x: Array) -> None:
        nonlocal count
        count += 1
        if count % LOOK_EVERY == 0:
            curve.append((count, case.objective(x) / least - 1))
            if curve[-1][1] <= ERROR:
                raise Arrived

    with suppress(Arrived):
        peer(step, cap, look)
        return None
    return curve


def swept(case: Case, least: float, peer: peers.Peer, guess: float) -> dict[str, Any]:
    """The peer at its best primal step: from the guess, go down and then up by factors of 1.5 while that helps."""
    step, best = guess, trace(case, least, peer, guess, MOST_ITERATIONS)
    if best is None:
        raise SystemExit(f"{case.name}: a peer did not arrive in {MOST_ITERATIONS} iterations")
    for factor in (1 / 1.5, 1.5):
        while better := trace(case, least, peer, step * factor, best[-1][0] - LOOK_EVERY):
            step, best = step * factor, better
        if step != guess:
            break
    return {"step": step, "curve": best}


def chambolle(case: Case, least: float) -> dict[str, Any]:
    """scikit-image's iterations, by the secant rule on logarithms. The count found is just short of the error."""
    run, curve, count, power = peers.scikit_image(case), [], 100, 1.5
    for _ in range(12):
        curve.append((count, case.objective(run(count)) / least - 1))
        if ERROR <= curve[-1][1] <= 1.05 * ERROR:
            return {"curve": sorted(point for point in curve if point[0] <= count)}
        if len(curve) > 1 and curve[-2][0] != count:
            power = math.log(curve[-2][1] / curve[-1][1]) / math.log(count / curve[-2][0])
        count = round(count * min((curve[-1][1] / (1.025 * ERROR)) ** (1 / power), 10))
    raise SystemExit(f"{case.name}: scikit-image's error does not settle at {ERROR}")


def tuned(case: Case, name: str, known: dict[str, Any]) -> tuple[Callable[[], object], Curve]:
    """The peer's quickest run to the error. What the search finds is added to `known`, and not searched for again."""
    key = f"{name} {version(name)}"
    if name == "scikit-image":
        known[key] = known.get(key) or chambolle(case, known["minimum"])
        return partial(peers.scikit_image(case), known[key]["curve"][-1][0]), known[key]["curve"]
    peer = STEPPED[name](case)
    if key not in known:
        natural = build(case.task, Settings()).natural_step or 1
        guess = 1.0 if name == "jax" else natural if case.task.forward.name == "denoise" else natural / 1.5
        known[key] = swept(case, known["minimum"], peer, guess)
    peer(known[key]["step"], 2, None)  # Compiles.
    return partial(peer, known[key]["step"], known[key]["curve"][-1][0], None), known[key]["curve"]


def race(case: Case, rivals: list[str], known: dict[str, Any], budget: float) -> dict[str, tuple[float, Curve]]:
    """Each solver's seconds and curve. fairpd runs until its own gap has proved the error."""
    least = known["minimum"] = known.get("minimum") or minimum(case)
    own = partial(restore, case.task, Settings(stop="gap", tol=ERROR))
    curve: Curve = []

    def log(step: Step) -> None:
        curve.append((step.iteration, step.objective / least - 1))

    if not own(Callbacks(log=log)).converged or curve[-1][1] > ERROR:
        raise SystemExit(f"{case.name}: fairpd ended at an error of {curve[-1][1]:.2g}")
    runs = {"fairpd": (own, curve)} | {name: tuned(case, name, known) for name in rivals}
    seconds = side_by_side(*(job for job, _ in runs.values()), budget=budget)
    return {name: (taken, runs[name][1]) for name, taken in zip(runs, seconds, strict=True)}


def row(work: str, peer: str, races: list[dict[str, tuple[float, Curve]]]) -> str:
    """The medians over the pictures, and each picture's ratio."""
    cells = [work, peer]
    for name in ("fairpd", peer):
        seconds, counts = zip(*((one[name][0], one[name][1][-1][0]) for one in races), strict=True)
        cells.append(f"{statistics.median(seconds):.2g} s ({statistics.median(counts):.0f})")
    ratios = [one[peer][0] / one["fairpd"][0] for one in races]
    cells += [f"{statistics.median(ratios):.3g}×", f"{min(ratios):.3g} to {max(ratios):.3g}"]
    return f"| {' | '.join(cells)} | {', '.join(f'{ratio:.3g}' for ratio in ratios)} |"


def plot(races: dict[str, dict[str, tuple[float, Curve]]], path: Path) -> None:
    """Error against time, a panel for each case."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 2.8 * -(-len(races) // 4)), layout="constrained")
    for place, (work, results) in enumerate(races.items(), 1):
        axes = figure.add_subplot(-(-len(races) // 4), 4, place)
        for name, (seconds, curve) in results.items():
            times = [seconds * count / curve[-1][0] for count, _ in curve]
            colour = f"C{('fairpd', *RIVALS['denoise']).index(name)}"
            axes.loglog(times, [error for _, error in curve], label=name, color=colour)
        axes.axhline(ERROR, color="grey", linewidth=0.6)
        axes.set(title=work, xlabel="seconds", ylabel="relative objective error", ylim=(ERROR / 10, 1))
        axes.legend(fontsize=7, loc="lower left")
    figure.savefig(path, dpi=90)


def main() -> None:
    """Run the races, print the table and plot the first picture's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Levin's kernels and the BrainWeb slices")
    parser.add_argument("--only", nargs="+", help="race these cases: denoise bounded half hole periodic open lrtv")
    parser.add_argument("--peers", nargs="+", help="race only these of scikit-image, pyproximal, scico and jax")
    parser.add_argument("--pictures", nargs="+", default=PICTURES, help="files, or names in skimage.data")
    parser.add_argument("--budget", type=float, default=3, help="seconds of repeated timing for each race")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/speed"), help="also keeps the peers' tuning")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    record = arguments.output / "tuning.json"
    known = json.loads(record.read_text()) if record.exists() else {}
    sets, shown = {name: cases(arguments.data, name) for name in arguments.pictures}, {}
    print("| Work | Peer | fairpd | Peer's time | Median | Range | By picture |\n" + "|---" * 7 + "|")
    for key, first in sets[arguments.pictures[0]].items():
        rivals = [name for name in RIVALS.get(key, ("pyproximal",)) if name in (arguments.peers or [name])]
        if not rivals or key not in (arguments.only or [key]):
            continue
        races = []
        for fingerprint, case in {one[key].fingerprint: one[key] for one in sets.values()}.items():
            races.append(race(case, rivals, known.setdefault(fingerprint, {}), arguments.budget))
            record.write_text(json.dumps(known))
        print(*(row(first.name, name, races) for name in rivals), sep="\n", flush=True)
        shown[first.name] = races[0]
    if shown:
        plot(shown, arguments.output / "speed.png")


if __name__ == "__main__":
    main()
