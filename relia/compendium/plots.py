"""Figures of searches and samples. Each function returns a Matplotlib figure."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from relia.compendium import style
from relia.compendium.crosschecks import standard
from relia.model.problem import Problem
from relia.model.records import Array
from relia.search.result import FormResult, Iterate

Box = tuple[float, float, float, float]  # left, right, bottom, top


def histories(
    results: Sequence[FormResult],
    *,
    of: Callable[[Iterate], float] = lambda iterate: iterate.beta,
    ylabel: str = "Reliability index β",
    top: float | None = None,
    inset: Box | None = None,
    by_calls: bool = False,
) -> Figure:
    """A quantity against the iteration, or the calls. `inset` is a box to magnify above."""
    figure, (axes,) = style.new_figure(height=4.6 if inset else 3.8)

    def draw(on: Axes, dense: bool) -> None:
        for result in results:
            values = [of(iterate) for iterate in result.history]
            every = 1 if dense else max(1, len(values) // 20)
            width = 1.4 if result.converged or dense else 0.7
            cost = [it.calls if by_calls else k for k, it in enumerate(result.history)]
            on.plot(
                cost, values, **style.line_style(result.method), markevery=every, linewidth=width
            )
        on.xaxis.set_major_locator(MaxNLocator("auto", integer=True))

    draw(axes, dense=False)
    axes.set(xlabel="Iteration", ylabel=ylabel)
    if by_calls:
        axes.set(xlabel="Calls of the limit state", xscale="log")
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    if top is not None:
        axes.set_ylim(0, top)
    if inset:
        axes.set_ylim(0, 1.8 * axes.get_ylim()[1])
        zoom = axes.inset_axes((0.3, 0.64, 0.67, 0.34), xlim=inset[:2], ylim=inset[2:])
        draw(zoom, dense=True)
        zoom.tick_params(labelsize=8)
        zoom.spines[:].set_visible(True)
        marked = axes.indicate_inset_zoom(zoom, edgecolor="black", linewidth=0.8)
        for connector in marked.connectors or ():
            connector.set_visible(False)
    style.legend_below(figure, axes, 5)
    return figure


def sweep(values: Sequence[float], counts: Mapping[str, Sequence[float]], xlabel: str) -> Figure:
    """Iterations against a setting. NaN, no convergence, is a cross at zero."""
    figure, (axes,) = style.new_figure()
    for index, (name, series) in enumerate(counts.items()):
        look = style.line_style(name, index)
        axes.plot(values, series, **look)
        for value in np.array(values)[np.isnan(series)]:
            axes.plot(value, 0, "x", color=look["color"], markersize=8, clip_on=False, mew=2)
    if np.isnan(list(counts.values())).any():
        axes.plot([], [], "kx", markersize=8, mew=2, label="No convergence")
    axes.set(xlabel=xlabel, ylabel="Iterations")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    style.legend_below(figure, axes, 3)
    return figure


def paths(problem: Problem, results: Sequence[FormResult], box: Box) -> Figure:
    figure, axes = plane(problem, box)
    for result in results:
        points = np.array([iterate.u for iterate in result.history])
        axes.plot(*points.T, **style.line_style(result.method), markersize=5)
    style.legend_below(figure, axes, 3)
    return figure


def lines_to_surface(problem: Problem, design: FormResult, nodes: Array, box: Box) -> Figure:
    """Probability expectation: each node moves along α to g = 0, beyond FORM's plane."""
    figure, axes = plane(problem, box)
    alpha, t = design.alpha, np.linspace(0, 30, 3001)
    feet = nodes - np.outer(nodes @ alpha, alpha)
    failing = standard(problem)(feet[:, None, :] + t[:, None] * alpha) <= 0
    feet, reach = feet[failing.any(axis=1)], t[failing.argmax(axis=1)][failing.any(axis=1)]
    on_surface, on_plane = feet + np.outer(reach, alpha), feet + design.beta * alpha
    gaps = np.stack([on_plane, on_surface, np.full_like(feet, np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*gaps.T, color=style.SKY, linewidth=0.6, label="Error of the plane")
    tangent = design.u + np.outer([-30, 30], [-alpha[1], alpha[0]])
    axes.plot(*tangent.T, color=style.ORANGE, label="FORM's plane")
    axes.plot(*nodes.T, "o", color=style.RED, fillstyle="none", label="Gauss-Hermite nodes")
    axes.plot(*on_surface.T, "o", color=style.BLUE, markersize=3, label="Nodes moved to g = 0")
    return _with_design_point(figure, axes, design)


def samples(problem: Problem, design: FormResult, points: Array, box: Box) -> Figure:
    figure, axes = plane(problem, box)
    fails = standard(problem)(points) <= 0
    axes.plot(*points[fails].T, "x", color=style.RED, label="Failing samples")
    axes.plot(*points[~fails].T, "o", color=style.BLUE, fillstyle="none", label="Safe samples")
    return _with_design_point(figure, axes, design)


def sections(problem: Problem, points: Mapping[str, Array], reach: float) -> Figure:
    """g along the line from the origin through each point, with the point marked."""
    figure, (axes,) = style.new_figure()
    t, limit_state = np.linspace(-reach, reach, 201), standard(problem)
    axes.axhline(0, color="black", linewidth=1.2, label="g = 0")
    for index, (name, u) in enumerate(points.items()):
        look, radius = style.line_style(name, index), float(np.linalg.norm(u))
        axes.plot(t, limit_state(np.outer(t, u / radius)), color=look["color"], linewidth=1)
        axes.plot(radius, limit_state(u), **look, markersize=8, linestyle="none")
    axes.set(xlabel="Distance from the origin, towards the point", ylabel="Limit state g")
    style.legend_below(figure, axes)
    return figure


def draw_surface(axes: Axes, horizontal: Array, vertical: Array, g: Array) -> None:
    """The line g = 0 and the failure region, from values on a grid."""
    if (g <= 0).any():
        axes.contourf(horizontal, vertical, g, [-np.inf, 0], colors=style.FAILURE_SHADE, zorder=0)
        if (g > 0).any():
            axes.contour(horizontal, vertical, g, [0], colors="black", linewidths=1.2)
    axes.fill([], [], facecolor=style.FAILURE_SHADE, edgecolor="black", label="Failure, g ≤ 0")
    axes.set(xlim=horizontal[[0, -1]], ylim=vertical[[0, -1]], aspect="equal")


def plane(problem: Problem, box: Box) -> tuple[Figure, Axes]:
    figure, (axes,) = style.new_figure(height=5.6, width=6.4)
    first, second = np.linspace(*box[:2], 301), np.linspace(*box[2:], 301)
    draw_surface(axes, first, second, standard(problem)(np.stack(np.meshgrid(first, second), -1)))
    axes.set(xlabel="u₁ (standard normal)", ylabel="u₂ (standard normal)")
    return figure, axes


def _with_design_point(figure: Figure, axes: Axes, design: FormResult) -> Figure:
    axes.plot(*design.u, "*", color="black", markersize=13, mec="white", label="Design point")
    style.legend_below(figure, axes, 3)
    return figure
