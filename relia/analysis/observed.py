"""What the evidence did to the variables, as a table and as JSON."""

from typing import Any

from relia.figures.tables import Table
from relia.joint.arrays import by_variable, span_of
from relia.probability.updating.conditional import Update
from relia.problem.problem import Problem

_COLUMNS = "mean_before", "mean_after", "std_before", "std_after"


def _moments(problem: Problem, update: Update) -> dict[str, dict[str, list[float]]]:
    rows = {
        name: (law.mean, update.moments[name][0], law.std, update.moments[name][1])
        for name in problem.scalars
        if (law := problem.random.get(name))
    }
    return {
        name: dict(zip(_COLUMNS, map(list, zip(*elements, strict=True)), strict=True))
        for name, elements in by_variable(rows).items()
    }


def moment_table(problem: Problem, update: Update) -> Table:
    """The values after are sampled, so a std has two digits, and a mean about as many places."""
    rows = []
    for name, own in _moments(problem, update).items():
        label = name if name in problem.random else f"{name}[1..{len(own['std_after'])}]"
        size, spread = max(map(abs, own["mean_after"])), min(own["std_after"])
        digits = 2 + sum(size > spread * 10**power for power in range(8))
        specs = ".5g", f".{digits}g", ".5g", ".2g"
        rounded = (
            [float(format(x, s)) for x in v] for v, s in zip(own.values(), specs, strict=True)
        )
        rows.append([label, *(span_of(values, ".10g") for values in rounded)])
    header = ["Variable", *(column.replace("_", " ").capitalize() for column in _COLUMNS)]
    return Table("What the evidence did", header, rows)


def evidence_json(problem: Problem, update: Update | None) -> dict[str, Any] | None:
    if not problem.evidence:
        return None
    moments = _moments(problem, update) if update else {}
    return {
        "statement": repr(problem.evidence),
        "left_out_of": ["form", "modes", "system", "variables", "sorm"],
        "before": update
        and {key: getattr(update.before, key) for key in ("pf", "beta", "interval")},
        "variables": {
            name: {
                key: values[0] if name in problem.random else values for key, values in own.items()
            }
            for name, own in moments.items()
        },
    }
