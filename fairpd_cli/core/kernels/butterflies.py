"""The arithmetic of the Fourier transform, on *cells* of eight complex numbers: eight real parts, then eight imaginary.

Each lane belongs to another line of the image, so one transform of cells is eight transforms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from fairpd_cli.core.kernels.simd import LANES, Memory, Value, codelet

CELL = 2 * LANES
RADICES = (8, 7, 6, 5, 4, 3, 2)


@dataclass(frozen=True)
class Cell:
    """Eight complex numbers within a codelet."""

    real: Value
    imag: Value

    @staticmethod
    def load(memory: Memory, at: Value) -> Cell:
        """The cell whose first float is here."""
        return Cell(memory.load(at), memory.load(at + LANES))

    def store(self, memory: Memory, at: Value) -> None:
        """Write it from here on."""
        memory.store(at, self.real)
        memory.store(at + LANES, self.imag)

    def __add__(self, other: Cell) -> Cell:
        return Cell(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Cell) -> Cell:
        return Cell(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Cell | complex) -> Cell:
        a, b = other.real, other.imag
        return Cell(self.real * a - self.imag * b, self.real * b + self.imag * a)

    def scaled(self, factor: Value | float) -> Cell:
        """Times a real number."""
        return Cell(self.real * factor, self.imag * factor)

    def conjugate(self) -> Cell:
        """With the imaginary parts negated."""
        return Cell(self.real, -self.imag)

    def turned(self, turns: float) -> Cell:
        """Times exp(2πi · turns)."""
        if abs(turns) == 1 / 4:
            return Cell(-self.imag, self.real) if turns > 0 else Cell(self.imag, -self.real)
        return self * complex(math.cos(math.tau * turns), math.sin(math.tau * turns)) if turns else self


def _transformed(cells: list[Cell], sign: int) -> list[Cell]:
    """Σⱼ cells[j] · exp(sign · 2πijk/n), for each k."""
    n = len(cells)
    if n % 2 == 0:
        even, odd = _transformed(cells[::2], sign), _transformed(cells[1::2], sign)
        pairs = [(even[k], odd[k].turned(sign * k / n)) for k in range(n // 2)]
        return [a + b for a, b in pairs] + [a - b for a, b in pairs]
    half = range(1, n // 2 + 1)
    sums, differences = {j: cells[j] + cells[-j] for j in half}, {j: cells[j] - cells[-j] for j in half}
    out = [sum(sums.values(), cells[0])] * n
    for k in half:
        cosines = sum((sums[j].scaled(math.cos(math.tau * j * k / n)) for j in half), cells[0])
        first, *others = (differences[j].scaled(math.sin(math.tau * j * k / n)) for j in half)
        sines = sum(others, first).turned(sign / 4)
        out[k], out[-k] = cosines + sines, cosines - sines
    return out


@codelet
def butterfly(data: Memory, at: Value, stride: Value, roots: Memory, turn: Value, radix: Value) -> None:
    """A step of decimation in frequency on `radix` cells, in place. A negative radix undoes it, but for a factor."""
    for signed in radix.cases([*RADICES, *(-size for size in RADICES)]):
        places = [at + stride * j for j in range(abs(signed))]
        cells = [Cell.load(data, place) for place in places]
        if signed > 0:
            cells = _transformed(cells, -1)
        for j in range(1, len(cells)):
            root = Cell(roots.repeat(turn * (2 * j)), roots.repeat(turn * (2 * j) + 1))
            cells[j] *= root if signed > 0 else root.conjugate()
            if signed > 0:
                cells[j].store(data, places[j])
        for cell, place in zip(cells[:1] if signed > 0 else _transformed(cells, 1), places, strict=False):
            cell.store(data, place)


def _transposed(rows: list[Value]) -> list[Value]:
    """Eight vectors, by three rounds of the shuffles that processors have."""
    rounds = (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), 2),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), 2),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), 4),
    )
    for apart, lanes, shift in rounds:
        for i in (i for i in range(LANES) if not i & apart):
            a, b = rows[i], rows[i + apart]
            rows[i], rows[i + apart] = a.shuffled(b, lanes), a.shuffled(b, [lane + shift for lane in lanes])
    return [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)]


def _places(lines: Memory, along: Value, starts: Memory, first: Value, later: Value) -> list[Value]:
    """Sixteen lines are more streams than a processor foresees, so it is told what comes `later`."""
    places = [starts.index(first + j) + along for j in range(LANES)]
    for place in places:
        lines.prefetch(place + later)
    return places


@codelet
def gather(cells: Memory, at: Value, lines: Memory, along: Value, starts: Memory, first: Value, later: Value) -> None:
    """Turn eight floats of each of eight lines, which begin at starts[first:], into one half of eight cells."""
    rows = [lines.load(place) for place in _places(lines, along, starts, first, later)]
    for j, column in enumerate(_transposed(rows)):
        cells.store(at + j * CELL, column)


@codelet
def scatter(cells: Memory, at: Value, lines: Memory, along: Value, starts: Memory, first: Value, later: Value) -> None:
    """The reverse of `gather`."""
    rows = _transposed([cells.load(at + j * CELL) for j in range(LANES)])
    for place, row in zip(_places(lines, along, starts, first, later), rows, strict=True):
        lines.store(place, row)


@codelet
def untangle(cells: Memory, wave: Value, mirror: Value, at: Value) -> None:
    """From waves k and −k of a + ib, write wave k of the real lines a and b at `at`, and eight cells after it."""
    z, opposite = Cell.load(cells, wave), Cell.load(cells, mirror).conjugate()
    (z + opposite).scaled(0.5).store(cells, at)
    (z - opposite).turned(-1 / 4).scaled(0.5).store(cells, at + LANES * CELL)


@codelet
def tangle(cells: Memory, wave: Value, mirror: Value, at: Value, scale: Memory) -> None:
    """The reverse of `untangle`, times a scale."""
    a, b = (Cell.load(cells, place).scaled(scale.repeat(0)) for place in (at, at + LANES * CELL))
    (a + b.turned(1 / 4)).store(cells, wave)
    (a.conjugate() + b.conjugate().turned(1 / 4)).store(cells, mirror)


@codelet
def multiply(data: Memory, at: Value, factors: Memory, place: Value, sign: Value) -> None:
    """Multiply a cell by another, or by its conjugate if the sign is −1."""
    for case in sign.cases((1, -1)):
        factor = Cell.load(factors, place)
        (Cell.load(data, at) * (factor if case > 0 else factor.conjugate())).store(data, at)
