"""Race fairpd against its peers to a relative objective error of 1e-4. docs/speed.md explains the method."""

import argparse
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import speed_peers as peers
from speed_cases import Case, cases

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Step
from fairpd_cli.imaging.priors.tv.ctv import build
from fairpd_cli.imaging.restoring import restore

ERROR = 1e-4
LOOK_EVERY = 5
MOST_ITERATIONS = 20_000


@dataclass
class Result:
    """How one solver got to the error."""

    solver: str
    iterations: int
    seconds: float
    curve: list[tuple[float, float]]
    """(seconds, relative error)"""
    note: str = ""


class Arrived(Exception):
    """Ends a peer's run from its callback."""


def fastest(job: Callable[[], object], budget: float = 3.0) -> float:
    """The least time of up to nine runs: as many as fit in the budget."""
    times: list[float] = []
    while len(times) < 9 and sum(times) < budget:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def minimum(case: Case) -> float:
    """min F, certified to a twentieth of the error raced for, and evaluated by the case's own NumPy objective."""
    settings = Settings(stop="gap", tol=ERROR / 20)
    solution = solve(replace(build(case.task, settings), present=None), settings)
    value = case.objective(solution.x[0, 0])
    if not solution.converged or abs(value / solution.objective - 1) > ERROR / 50:
        raise SystemExit(f"{case.name}: no certified minimum ({solution.stop_reason}, {value} ≠ {solution.objective})")
    return value


def ours(case: Case, least: float) -> Result:
    """fairpd until its own gap has proved the error."""
    settings, steps = Settings(stop="gap", tol=ERROR), []

    def log(step: Step) -> None:
        steps.append((step.iteration, step.objective / least - 1))

    total = restore(case.task, settings, Callbacks(log=log)).iterations
    seconds = fastest(lambda: restore(case.task, settings))
    return Result("fairpd", total, seconds, [(seconds * count / total, error) for count, error in steps])


def trace(case: Case, least: float, peer: peers.Peer, step: float, cap: int) -> list[float] | None:
    """The errors at every fifth iteration, if the peer arrives within the cap."""
    errors: list[float] = []
    count = 0

    def look(x: Array) -> None:
        nonlocal count
        count += 1
        if count % LOOK_EVERY == 0:
            errors.append(case.objective(x) / least - 1)
            if errors[-1] <= ERROR:
                raise Arrived

    with suppress(Arrived):
        peer(step, cap, look)
        return None
    return errors


def swept(case: Case, least: float, name: str, peer: peers.Peer, guess: float) -> Result:
    """The peer at its best primal step: from the guess, go down and then up by factors of 1.5 while that helps."""
    step, best = guess, trace(case, least, peer, guess, MOST_ITERATIONS)
    if best is None:
        raise SystemExit(f"{case.name}: {name} did not arrive in {MOST_ITERATIONS} iterations")
    for factor in (1 / 1.5, 1.5):
        while better := trace(case, least, peer, step * factor, LOOK_EVERY * (len(best) - 1)):
            step, best = step * factor, better
        if step != guess:
            break
    count = LOOK_EVERY * len(best)
    seconds = fastest(lambda: peer(step, count, None))
    curve = [(seconds * (i + 1) / len(best), error) for i, error in enumerate(best)]
    return Result(name, count, seconds, curve, f"step {step:.3g}")


def chambolle(case: Case, least: float) -> Result:
    """scikit-image, whose iteration count is found by doubling and bisection, to 3 % and rounded in its favour."""
    run, errors = peers.scikit_image(case), {}

    def arrives(count: int) -> bool:
        errors[count] = case.objective(run(count)) / least - 1
        return errors[count] <= ERROR

    high = 4
    while not arrives(high):
        high *= 2
    low = high // 2
    while high - low > max(1, 0.03 * high):
        middle = (low + high) // 2
        low, high = (low, middle) if arrives(middle) else (middle, high)
    seconds = fastest(lambda: run(low))
    return Result("scikit-image", low, seconds, [(seconds * n / low, errors[n]) for n in sorted(errors) if n <= high])


def race(key: str, case: Case) -> list[Result]:
    """Every solver's result on the case."""
    least = minimum(case)
    guess = 0.05 if key == "denoise" else (build(case.task, Settings()).natural_step or 1) / 1.5
    results = [swept(case, least, "pyproximal", peers.pyproximal_peer(case), guess)]
    if key == "denoise":
        results.append(chambolle(case, least))
        results.append(swept(case, least, "SCICO", peers.scico_peer(case), guess))
        results.append(swept(case, least, "the same under jax.jit", peers.jax_peer(case), 1.0))
    return [ours(case, least), *results]


def plot(races: dict[str, list[dict]], path: Path) -> None:
    """Error against time, a panel for each case."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.2 * -(-len(races) // 3)), layout="constrained")
    for place, (name, results) in enumerate(races.items(), 1):
        axes = figure.add_subplot(-(-len(races) // 3), 3, place)
        for result in results:
            axes.loglog(*zip(*result["curve"], strict=True), label=result["solver"])
        axes.axhline(ERROR, color="grey", linewidth=0.6)
        axes.set(title=name, xlabel="seconds", ylabel="relative objective error", ylim=(ERROR / 10, 1))
        axes.legend(fontsize=7, loc="lower left")
    figure.savefig(path, dpi=90)


def main() -> None:
    """Run the races, print the table and draw the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Levin's kernels and the BrainWeb slices")
    parser.add_argument("--only", nargs="+", help="race these cases, and keep the others' results from the last run")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/speed"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    record = arguments.output / "races.json"
    races = json.loads(record.read_text()) if arguments.only and record.exists() else {}
    print("| Work | Peer | Peer's time | fairpd | Ratio |\n" + "|---" * 5 + "|")
    for key, case in cases(arguments.data).items():
        if arguments.only and key not in arguments.only:
            continue
        own, *others = results = race(key, case)
        for peer in others:
            cells = [case.name, ", ".join(filter(None, (peer.solver, peer.note)))]
            cells += [f"{one.seconds:.3g} s ({one.iterations})" for one in (peer, own)]
            cells.append(f"{peer.seconds / own.seconds:.1f}×")
            print(f"| {' | '.join(cells)} |", flush=True)
        races[case.name] = [asdict(result) for result in results]
        record.write_text(json.dumps(races))
    plot(races, arguments.output / "speed.png")


if __name__ == "__main__":
    main()
