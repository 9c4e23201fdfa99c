"""Figures for a problem of any size: a section through the design point, and importance bars."""

import math
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from relia.expressions.arrays import array_name, by_array
from relia.expressions.formula import Formula
from relia.figures import style
from relia.figures.plots import draw_surface, histories, sections
from relia.joint.arrays import by_variable
from relia.laws.conditional import Conditional
from relia.laws.discrete import Discrete
from relia.problem.evaluator import standard
from relia.problem.problem import Problem
from relia.records import Array
from relia.search.auto.subspace import extended
from relia.search.result import FormResult

_MOST_BARS, _MOST_DENSITIES, _MOST_ARRAYS = 20, 24, 6
_MODE_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PINK)
_MOST_CURVES = len(_MODE_COLOURS)
_TAIL = 1e-3  # of a law, left out at each end of its plot


class Ranking(Protocol):
    """A design point, or its description."""

    @property
    def importance(self) -> dict[str, float]: ...


def section(problem: Problem, result: FormResult) -> Figure:
    """The limit state and the search path: in the plane itself, or projected on a section.

    A callable is never evaluated for it; FORM's plane stands in for its surface.
    """
    is_cheap = problem.is_cheap
    problem = (
        problem.with_mode(problem.limit_state)
        if isinstance(problem.limit_state, Formula)
        else problem
    )
    path = np.array([iterate.u for iterate in result.history])
    if result.cases:  # the search held the discrete variables at the governing values
        path[:, list(problem.discrete)] = result.u[list(problem.discrete)]
    reach = max(3.0, abs(result.beta) + 1.5) if result.converged else 6.0
    if problem.dimension == 1 and (not is_cheap or problem.mapping.is_reduced):
        return histories([result], by_calls=True)
    if problem.dimension == 1:
        return sections(problem, {"Design point": result.u} if result.beta else {}, reach)
    if problem.dimension == len(problem.names) == 2:
        basis = np.eye(2)
        labels = [f"u of {_short(problem, name)}" for name in problem.names]
    else:
        basis = _plane_of(path)
        labels = ["u towards the end of the search", "u across it"]
    figure, (axes,) = style.new_figure(height=5.4, width=6.4)
    ticks, limit_state = np.linspace(-reach, reach, 121), standard(problem)
    rows = (np.outer(ticks, basis[0]) + height * basis[1] for height in ticks)
    if is_cheap:
        draw_surface(axes, ticks, ticks, np.array([limit_state(row) for row in rows]))
    else:
        beta = float(result.u @ result.alpha)
        g = np.array([beta - row @ result.alpha for row in rows])
        draw_surface(axes, ticks, ticks, g, "FORM's failure")
    projected = path @ basis.T
    look = style.line_style(result.method)
    look.update(label="Search path", marker="o")
    axes.plot(*projected.T, **look, linestyle="--", linewidth=1)
    if result.converged:
        turn = np.linspace(0, 2 * np.pi, 200)
        circle = result.beta * np.array([np.cos(turn), np.sin(turn)])
        if not result.cases:
            axes.plot(*circle, ":", color=style.BLUE, label="Circle of radius β")
        axes.plot(*projected[-1], "*", color=style.RED, markersize=14, label="Design point")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    style.legend_below(figure, axes)
    return figure


def sweep_curve(sweep: Any) -> Figure:
    """A `Sweep`'s β against the parameter, with each of the nearest modes and the target."""
    if sweep.is_conditional:
        return _conditional_curve(sweep)
    figure, (axes,) = style.new_figure()
    order = np.argsort(sweep.values)
    values, forms = sweep.values[order], [sweep.forms[k] for k in order]
    by_mode = [{mode.name: mode.beta for mode in design.modes} for design in forms]
    governing = dict.fromkeys(m.name for design in forms for m in design.modes if m.governs)
    axes.plot(values, sweep.beta[order], "o-", color="black", label="FORM", zorder=3)
    if sweep.samplings:
        found = [sweep.samplings[k] for k in order]
        high, low = -special.ndtri(np.array([sampling.interval for sampling in found]).T)
        axes.plot(
            values, [s.beta for s in found], "s", color=style.RED, label="Sampling, 95%", zorder=4
        )
        axes.vlines(values, low, high, color=style.RED)
    if sweep.target_beta is not None:
        axes.axhline(sweep.target_beta, color=style.GREY, linestyle=":", label="Target")
    axes.set_ylim(*axes.get_ylim())  # a mode that is far from governing may leave the picture
    for index, name in enumerate(list(governing)[:_MOST_CURVES] if len(governing) > 1 else ()):
        label = _shortened(name) if style.drawable(name) else f"mode {index + 1}"
        betas = [betas.get(name, math.nan) for betas in by_mode]
        # Without the space, a legend leaves out a name that starts with _.
        axes.plot(values, betas, "--", color=_MODE_COLOURS[index], label=f" {label}")
    name = sweep.name if style.drawable(sweep.name) else "The parameter"
    axes.set(xlabel=name, ylabel="Reliability index β")
    style.legend_below(figure, axes, 5)
    return figure


def _conditional_curve(sweep: Any) -> Figure:
    """Pf with the evidence and without it, and β on a second scale."""
    figure, (axes,) = style.new_figure()
    order = np.argsort(sweep.values)
    values, (low, high) = (
        sweep.values[order],
        np.array([s.interval for s in sweep.samplings])[order].T,
    )
    after, before = (np.where(pf > 0, pf, np.nan)[order] for pf in (sweep.pf, sweep.pf_before))
    axes.plot(values, after, "o-", color=style.RED, label="Given the evidence, 95%", zorder=3)
    axes.vlines(values, low, high, color=style.RED)
    axes.plot(values, before, "--", color=style.BLUE, label="Without it")
    if sweep.target_beta is not None:
        axes.axhline(special.ndtr(-sweep.target_beta), color=style.GREY, ls=":", label="Target")
    name = sweep.name if style.drawable(sweep.name) else "The parameter"
    axes.set(xlabel=name, ylabel="Probability of failure", yscale="log")
    side, ends = axes.twinx(), axes.get_ylim()
    side.set(yscale="log", ylim=ends, ylabel="Reliability index β")
    betas = [beta for beta in np.arange(-1, 38, 0.5) if ends[0] < special.ndtr(-beta) < ends[1]]
    betas = betas[:: 1 + len(betas) // 10]
    side.set_yticks(special.ndtr(-np.array(betas)), [f"{beta:g}" for beta in betas])
    side.minorticks_off()
    side.grid(visible=False)
    # The house style turns off the mathematical text of the usual labels.
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.yaxis.set_minor_formatter("{x:.0e}" if ends[1] < 10 * ends[0] else "")
    style.legend_below(figure, axes)
    return figure


def importance_bars(problem: Problem, result: Ranking) -> Figure:
    every = by_variable(result.importance)
    names = sorted(by_variable(problem.random), key=lambda name: -sum(every[name]))[:_MOST_BARS]
    labels = [_short(problem, name) for name in names]
    figure, (axes,) = style.new_figure(height=1.1 + 0.32 * len(names))
    shares = [sum(every[name]) for name in names]
    axes.bar_label(axes.barh(range(len(names)), shares, color=style.BLUE), fmt="%.3f", padding=3)
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlabel="Importance factor γ²", xlim=(0, 1.15 * max(shares) or 1))
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    return figure


def densities(problem: Problem, result: FormResult) -> Figure:
    """Each law as it was understood, with its design value; of the most important variables.

    An array is shown by its most important element.
    """
    importance = result.importance if result.converged else dict.fromkeys(problem.names, 0.0)
    arrays = by_array(problem.names).values()
    leading = (max(elements, key=importance.__getitem__) for elements in arrays)
    shown = sorted(leading, key=lambda name: -importance[name])[:_MOST_DENSITIES]
    labels = {name: _short(problem, name) for name in problem.names if name in shown}
    across = min(3, len(labels))
    down = math.ceil(len(labels) / across)
    figure = Figure(figsize=(7.2, 0.5 + 1.7 * down), layout="constrained")
    for index, (name, label) in enumerate(labels.items(), 1):
        axes, law, value = (
            figure.add_subplot(down, across, index),
            problem.random[name],
            result.x[name],
        )
        if isinstance(law, Discrete):
            axes.vlines(law.values, 0, law.probabilities, color=style.BLUE, linewidth=5)
            axes.margins(x=0.2)
        elif isinstance(law, Conditional):
            x = problem.mapping.sample[:, problem.names.index(name)]
            span = _span([*np.nanquantile(x, [_TAIL, 1 - _TAIL]), value])
            axes.hist(x[np.isfinite(x)], 60, range=span, density=True, color=style.BLUE)
        else:
            x = np.linspace(*_span([*law.ppf([_TAIL, 1 - _TAIL]), value]), 300)
            axes.plot(x, law.pdf(x), color=style.BLUE)
        if law.characteristic is not None:
            axes.axvline(
                law.characteristic, color=style.GREY, linestyle=":", label="Characteristic value"
            )
        if result.converged:
            axes.axvline(value, color=style.RED, label="Design value")
        axes.set(
            xlabel=label,
            yticks=[],
            ylim=(0, None),
            ylabel="Density" * (index % across == 1 % across),
        )
        axes.locator_params(axis="x", nbins=4)
        axes.ticklabel_format(axis="x", scilimits=(-3, 5))
    marks = {
        line.get_label(): line
        for axes in figure.axes
        for line in axes.get_legend_handles_labels()[0]
    }
    if marks:
        figure.legend(handles=list(marks.values()), loc="outside lower center", ncols=2)
    return figure


def array_points(problem: Problem, result: FormResult) -> Figure:
    """The design value of each element of each array, beside its mean and spread."""
    laws, values = by_variable(problem.random), by_variable(result.x)
    names = [name for name in values if name in laws and name not in problem.random][:_MOST_ARRAYS]
    figure = Figure(figsize=(7.2, 0.7 + 2.0 * len(names)), layout="constrained")
    for axes, name in zip(figure.subplots(len(names), squeeze=False)[:, 0], names, strict=True):
        mean, std = np.array([(law.mean, law.std) for law in laws[name]]).T
        index = np.arange(1, len(mean) + 1)
        band = {"color": style.BLUE, "alpha": 0.15, "linewidth": 0}
        axes.fill_between(index, mean - std, mean + std, label="One standard deviation", **band)
        axes.plot(index, mean, color=style.BLUE, label="Mean")
        axes.plot(index, values[name], ".-", color=style.RED, label="Design value")
        axes.set(xlabel="Element", ylabel=_short(problem, name))
        axes.locator_params(axis="x", integer=True)
    style.legend_below(figure, figure.axes[0])
    return figure


def _span(values: list[float]) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return low - (high - low) / 20, high + (high - low) / 20


def _plane_of(path: Array) -> Array:
    """Through the origin and the last point, and as near to the rest of the path as can be."""
    basis = extended(path[:0], path[-1], 0.0)
    rest = path - (path @ basis.T) @ basis
    for vector in [np.linalg.svd(rest, full_matrices=False)[2][0], *np.eye(path.shape[1])[:3]]:
        basis = extended(basis, vector * np.sign(vector[np.abs(vector).argmax()]), 0.1)
    return basis[:2]


def _short(problem: Problem, name: str) -> str:
    if not style.drawable(name):  # its place in the tables says more than empty boxes
        return f"variable {list(problem.variables).index(array_name(name)) + 1}"
    return _shortened(name)


def _shortened(name: str) -> str:
    """The modes of an array differ at their ends."""
    return name if len(name) <= 24 else f"{name[:10]}…{name[-13:]}"
