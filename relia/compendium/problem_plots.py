"""Figures for a problem of any size: a section through the design point, and importance bars."""

import numpy as np
from matplotlib.figure import Figure

from relia.compendium import style
from relia.compendium.crosschecks import standard
from relia.compendium.plots import draw_surface, sections
from relia.model.problem import Problem
from relia.model.records import Array
from relia.search.auto.subspace import extended
from relia.search.result import FormResult

_MOST_BARS = 20


def section(problem: Problem, result: FormResult) -> Figure:
    """The limit state and the search path: in the plane itself, or projected on a section."""
    path = np.array([iterate.u for iterate in result.history])
    reach = max(3.0, abs(result.beta) + 1.5) if result.converged else 6.0
    if problem.dimension == 1:
        return sections(problem, {"Design point": result.u} if result.beta else {}, reach)
    if problem.dimension == 2:
        basis = np.eye(2)
        labels = [f"u of {_short(problem, name)}" for name in problem.names]
    else:
        basis = _plane_of(path)
        labels = ["u towards the end of the search", "u across it"]
    figure, (axes,) = style.new_figure(height=5.4, width=6.4)
    ticks, limit_state = np.linspace(-reach, reach, 121), standard(problem)
    g = [limit_state(np.outer(ticks, basis[0]) + height * basis[1]) for height in ticks]
    draw_surface(axes, ticks, ticks, np.array(g))
    projected = path @ basis.T
    look = style.line_style(result.method)
    look.update(label="Search path", marker="o")
    axes.plot(*projected.T, **look, linestyle="--", linewidth=1)
    if result.converged:
        turn = np.linspace(0, 2 * np.pi, 200)
        circle = result.beta * np.array([np.cos(turn), np.sin(turn)])
        axes.plot(*circle, ":", color=style.BLUE, label="Circle of radius β")
        axes.plot(*projected[-1], "*", color=style.RED, markersize=14, label="Design point")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    style.legend_below(figure, axes)
    return figure


def importance_bars(problem: Problem, result: FormResult) -> Figure:
    names = sorted(problem.names, key=lambda name: -result.importance[name])[:_MOST_BARS]
    labels = [_short(problem, name) for name in names]
    figure, (axes,) = style.new_figure(height=1.1 + 0.32 * len(names))
    shares = [result.importance[name] for name in names]
    axes.bar_label(axes.barh(range(len(names)), shares, color=style.BLUE), fmt="%.3f", padding=3)
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlabel="Importance factor γ²", xlim=(0, 1.15 * max(shares) or 1))
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    return figure


def _plane_of(path: Array) -> Array:
    """Through the origin and the last point, and as near to the rest of the path as can be."""
    basis = extended(path[:0], path[-1], 0.0)
    rest = path - (path @ basis.T) @ basis
    for vector in [np.linalg.svd(rest, full_matrices=False)[2][0], *np.eye(path.shape[1])[:3]]:
        basis = extended(basis, vector * np.sign(vector[np.abs(vector).argmax()]), 0.1)
    return basis[:2]


def _short(problem: Problem, name: str) -> str:
    if not style.drawable(name):  # its place in the tables says more than empty boxes
        return f"variable {list(problem.variables).index(name) + 1}"
    return name if len(name) <= 24 else name[:23] + "…"
