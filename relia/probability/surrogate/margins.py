"""The modes of an expression, applied exactly to a model's emulated outputs, with their doubt."""

import numpy as np

from relia.expressions.formula import Formula
from relia.probability.surrogate.emulator import Emulator
from relia.probability.surrogate.response import Belief
from relia.problem.problem import Problem
from relia.problem.system import Gate, system_of
from relia.records import Array

_SHIFT = 2.0  # standard deviations of an output, by which its effect on a mode is measured
_MOST_PARTS = 8  # of a series system, each of which the pool looks for apart
_MOST_CENTRES = 100  # each adds to the time of a pool
_LEAST_STD = 1e-9  # of a mode's usual size
_BLOCK = 2_000  # points predicted at once, which bounds the memory


class Margins(Belief):
    def __init__(self, problem: Problem, formula: Formula, emulator: Emulator) -> None:
        super().__init__(problem)
        system, self.emulator = system_of(problem), emulator
        self._modes = system.modes if system else (formula,)
        self.gate = system.gate if system else Gate(True, (0,))
        at = problem.to_physical(np.zeros(problem.dimension)) | problem.first_outputs
        with np.errstate(all="ignore"):
            sizes = np.abs(np.nan_to_num([float(mode(**at)) for mode in self._modes]))
        self._sizes = np.where(sizes, sizes, 1.0)

    @property
    def parts(self) -> list[Gate]:
        """Neighbours in an array are alike, and so go together."""
        parts = super().parts
        runs = np.array_split(np.arange(len(parts)), min(len(parts), _MOST_PARTS))
        return [Gate(True, tuple(parts[k] for k in run)) for run in runs]

    def centres(self, u: Array) -> Array:
        """The nearest points of planes fitted to the modes, as in Au and Beck (2001)."""
        if not self.gate.series or len(self._modes) <= _MOST_PARTS or len(u) < 2 * u.shape[1]:
            return u[:0]
        g = self._predict(u, self.gate.modes)[0]
        planes = np.linalg.lstsq(np.column_stack([np.ones(len(u)), u]), g)[0].T
        planes = planes[(planes[:, 0] > 0) & (g.min(axis=0) < 0) & planes[:, 1:].any(axis=1)]
        nearest = -planes[:, :1] * planes[:, 1:] / np.square(planes[:, 1:]).sum(axis=1)[:, None]
        return np.asarray(nearest[np.argsort(np.square(nearest).sum(axis=1))[:_MOST_CENTRES]])

    def _predict(self, u: Array, modes: list[int]) -> tuple[Array, Array]:
        mean, std = np.ones((2, len(u), len(self._modes)))
        for start in range(0, len(u), _BLOCK):
            rows = slice(start, start + _BLOCK)
            with np.errstate(all="ignore"):
                for k, (own, spread) in zip(modes, self._block(u[rows], modes), strict=True):
                    mean[rows, k], std[rows, k] = own / self._sizes[k], spread / self._sizes[k]
        # Where the expression is undefined, a true run must tell.
        return np.nan_to_num(mean), np.maximum(np.nan_to_num(std, nan=1.0), _LEAST_STD)

    def _block(self, u: Array, modes: list[int]) -> list[tuple[Array, Array]]:
        problem, emulator = self.problem, self.emulator
        x = problem.mapping.to_physical(u)
        named = dict(zip(problem.names, x.T, strict=True)) | problem.constants
        inputs, read = emulator.inputs(named), {c for k in modes for c in self._modes[k].outputs}
        shifted: dict[str, Array] = {}
        group_of: dict[str, int] = {}
        for number, group in enumerate(emulator.groups):
            if not read.isdisjoint(group.columns):
                # Shifts of either sign, so that they do not cancel in a difference of elements.
                signs = _SHIFT * (-1.0) ** np.arange(len(group.columns))
                values = group.predict(inputs, np.outer([0, 1, -1], signs))
                shifted |= {c: values[..., k] for k, c in enumerate(group.columns)}
                group_of |= dict.fromkeys(group.columns, number)
        named |= {column: values[0] for column, values in shifted.items()}
        found = []
        for mode in (self._modes[k] for k in modes):
            mean, variance = mode(**named), np.zeros(len(u))
            for number in sorted({group_of[column] for column in mode.outputs}):
                moved = {c: shifted[c][1:] for c in mode.outputs if group_of[c] == number}
                variance += (np.abs(mode(**named | moved) - mean).mean(axis=0) / _SHIFT) ** 2
            found.append((mean, np.sqrt(variance)))
        return found
