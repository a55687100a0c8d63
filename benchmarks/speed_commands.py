"""What whole commands cost with no options: start-up, reading, estimation, the solve and writing.

Each is a fresh process that runs an installed copy of the package, with its bytecode compiled as pip leaves it.
"""

import argparse
import compileall
import io
import math
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from command_cases import LARGE, SMALL, Case

ROOT = Path(__file__).resolve().parents[1]
CASES = {
    "denoise-grey": Case("denoise", SMALL, colour=False),
    "denoise-jpeg": Case("denoise", LARGE, suffix=".jpg"),
    "denoise-png": Case("denoise", LARGE),
    "deblur-grey": Case("deblur", SMALL, colour=False),
    "deblur-colour": Case("deblur", SMALL),
    "deblur-sharp": Case("deblur", LARGE, suffix=".jpg", damaged=False),
    "upscale": Case("upscale", SMALL),
    "inpaint": Case("inpaint", SMALL),
}
COMMANDS = ("denoise", "deblur", "upscale", "inpaint")
SCRIPT = """
from skimage import io, restoration, util
clean = restoration.denoise_tv_chambolle(io.imread({source!r}), weight=0.025)
io.imsave("result.png", util.img_as_ubyte(clean.clip(0, 1)))
"""
"""Its weight is the one that scores best on this picture."""

# A process inherits its parent's peak of memory, so a small one stands between this script and the command.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, used = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print(used.ru_utime + used.ru_stime, time.perf_counter() - began, used.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""
_THREAD_LIMITS = ("FAIRPD_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_ENOUGH_SECONDS = 8


class Cost(NamedTuple):
    """Seconds of CPU time and by the clock, and the peak of resident memory in bytes."""

    cpu: float
    clock: float
    peak: float


@dataclass(frozen=True)
class Bench:
    """Runs commands in a folder of its own, and keeps inputs and compiled kernels in `kept`."""

    folder: Path
    kept: Path
    threads: int
    repeats: int

    def install(self, source: str | None) -> Path:
        """A copy of the working tree's package, of another folder's, or of a commit's."""
        target = Path(tempfile.mkdtemp(dir=self.folder))
        if source is None or Path(source).is_dir():
            package = Path(source or ROOT, "fairpd_cli")
            shutil.copytree(package, target / package.name, ignore=shutil.ignore_patterns("__pycache__"))
            for folder, _, _ in os.walk(target):
                os.chmod(folder, 0o755)
        else:
            packed = subprocess.run(["git", "archive", source, "fairpd_cli"], cwd=ROOT, stdout=subprocess.PIPE)
            if packed.returncode:
                sys.exit(f"{source} is neither a folder nor a commit of this repository.")
            with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
                archive.extractall(target, filter="data")
        compileall.compile_dir(target, quiet=1)
        return target

    def python(self, words: Sequence[str], package: Path | None = None, first: bool = False) -> Cost:
        """One process. The `first` time after installing, no kernel has been compiled."""
        kernels = os.environ.get("NUMBA_CACHE_DIR") or self.kept / "kernels"
        environment = {name: value for name, value in os.environ.items() if name not in _THREAD_LIMITS}
        environment |= dict.fromkeys(_THREAD_LIMITS, str(self.threads)) if self.threads else {}
        environment["PYTHONPATH"] = str(package or "")
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self.folder) if first else str(kernels)
        command = [sys.executable, "-S", "-c", _LAUNCHER, *words]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
        cpu, clock, peak = map(float, done.stdout.split()[-3:])
        return Cost(cpu, clock, peak * (1 if sys.platform == "darwin" else 1024))

    def fairpd(self, package: Path, case: Case, first: bool = False) -> Cost:
        """One command. It runs again if it had to compile, unless that is what is measured."""
        kernels = Path(os.environ.get("NUMBA_CACHE_DIR") or self.kept / "kernels")
        before = set(kernels.glob("*/*.nbc"))
        run = partial(self.python, ["-m", "fairpd_cli", *case.words(self.kept)], package, first)
        cost = run()
        return cost if first or set(kernels.glob("*/*.nbc")) == before else run()

    def least(self, case: Case, *runs: Callable[[], Cost]) -> list[tuple[Cost, float]]:
        """The least cost of each, taken in turns, and its picture's PSNR. Long ones are repeated less."""
        costs, scores = [], []
        for run in runs:
            costs.append([run()])
            scores.append(case.score(self.folder / f"result{case.suffix}"))
        for _ in range(self.repeats - 1):
            for run, taken in zip(runs, costs, strict=True):
                if sum(cost.cpu for cost in taken) < _ENOUGH_SECONDS:
                    taken.append(run())
        return [(Cost(*map(min, zip(*taken, strict=True))), score) for taken, score in zip(costs, scores, strict=True)]


def _cell(cost: Cost, score: float) -> str:
    return f"{cost.cpu:.2f} s, {cost.peak / 1e6:.0f} MB, {score:.2f} dB"


def today(bench: Bench, own: Path, older: Path | None, chosen: Callable[[str], bool]) -> Iterator[Sequence[str]]:
    """CPU time, peak memory and PSNR, beside an older commit if one is named."""
    yield ["Command", "CPU time, memory, PSNR", *(["The older commit", "Ratio"] if older else [])]
    for case in (case for key, case in CASES.items() if chosen(key)):
        found = bench.least(case, *(partial(bench.fairpd, package, case) for package in (own, older) if package))
        ratio = [f"{found[1][0].cpu / found[0][0].cpu:.2f}×"] if older else []
        yield [case.name, *(_cell(*each) for each in found), *ratio]


def script(bench: Bench, own: Path, older: Path | None, chosen: Callable[[str], bool]) -> Iterator[Sequence[str]]:
    """A small `denoise` beside three lines of scikit-image."""
    yield ["Command", "fairpd", "scikit-image script", "Ratio"]
    if chosen("denoise-grey"):
        case = CASES["denoise-grey"]
        peer = partial(bench.python, ["-c", SCRIPT.format(source=case.words(bench.kept)[1])])
        theirs, *ours = bench.least(case, peer, *(partial(bench.fairpd, own, case, first) for first in (False, True)))
        for name, each in zip((case.name, "The same, the first time after installing"), ours, strict=True):
            yield [name, _cell(*each), _cell(*theirs), f"{theirs[0].cpu / each[0].cpu:.2f}×"]


def first(bench: Bench, own: Path, older: Path | None, chosen: Callable[[str], bool]) -> Iterator[Sequence[str]]:
    """CPU time with no kernel compiled yet."""
    yield ["Command", "The first time after installing", "Later"]
    for case in (Case(command, SMALL) for command in COMMANDS if chosen(command)):
        yield [case.name, *(f"{bench.fairpd(own, case, first).cpu:.2f} s" for first in (True, False))]


def threads(bench: Bench, own: Path, older: Path | None, chosen: Callable[[str], bool]) -> Iterator[Sequence[str]]:
    """Seconds by the clock, which mean something only on an idle machine."""
    yield ["Command", "One thread", "Two threads", "Ratio"]
    for case in (Case(command, LARGE) for command in COMMANDS if chosen(command)):
        runs = (partial(replace(bench, threads=count).fairpd, own, case) for count in (1, 2))
        (one, _), (two, _) = bench.least(case, *runs)
        yield [case.name, f"{one.clock:.2f} s", f"{two.clock:.2f} s", f"{one.clock / two.clock:.2f}×"]


def growth(
    bench: Bench, own: Path, older: Path | None, chosen: Callable[[str], bool], side: int
) -> Iterator[Sequence[str]]:
    """Ten times the pixels. Copies are what each further pixel of the result adds to the peak, over four bytes."""
    yield ["Command", "CPU time, memory", "At ten times the pixels", "Growth of time", "Float32 copies of a channel"]
    sides = (side, round(side * math.sqrt(10)))
    for command in filter(chosen, COMMANDS):
        small, large = (bench.fairpd(own, Case(command, (each, each))) for each in sides)
        pixels = (sides[1] ** 2 - sides[0] ** 2) * (4 if command == "upscale" else 1)
        cells = (f"{cost.cpu:.2f} s, {cost.peak / 1e6:.0f} MB" for cost in (small, large))
        copies = (large.peak - small.peak) / pixels / 4
        yield [Case(command, (side, side)).name, *cells, f"{large.cpu / small.cpu:.1f}×", f"{copies:.1f}"]


def main() -> None:
    """Print the tables."""
    tables = {table.__name__: table for table in (today, script, first, threads, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--older", metavar="COMMIT", help="a commit, or a folder with a checkout, to compare with")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables), help="the tables")
    parser.add_argument("--rows", nargs="+", choices=sorted({*CASES, *COMMANDS}), help="cases, or all of a command's")
    parser.add_argument("--threads", type=int, default=1, help="for CPU times; 0 leaves it to each library")
    parser.add_argument("--repeats", type=int, default=3, help="the most runs of which the least time counts")
    parser.add_argument("--side", type=int, default=SMALL[0], help="of the smaller picture in the table of growth")
    parser.add_argument("--keep", type=Path, default=ROOT / "results/commands", help="for inputs and compiled kernels")
    arguments = parser.parse_args()
    tables["growth"] = partial(growth, side=arguments.side)

    def chosen(key: str) -> bool:
        return not arguments.rows or key in arguments.rows or key.partition("-")[0] in arguments.rows

    arguments.keep.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.keep.resolve(), arguments.threads, arguments.repeats)
        own, older = bench.install(None), arguments.older and bench.install(arguments.older)
        for name in arguments.only:
            for index, cells in enumerate(tables[name](bench, own, older, chosen)):
                rule = "\n|---|" + "--:|" * (len(cells) - 1) if index == 0 else ""
                print(f"| {' | '.join(cells)} |{rule}", flush=True)
            print()


if __name__ == "__main__":
    main()
