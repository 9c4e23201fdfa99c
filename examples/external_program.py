"""Lee and Kwak's 23-bar truss in CalculiX, which is `calculix-ccx` in Debian.

    python examples/external_program.py
    relia run examples/truss.toml --model examples/external_program.py:margin --max-calls 300

Six bays of 4 m, 2 m high, with a load on each top node. Nodes 1 to 7 are below, and 8 to 13 above.
"""

import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import relia

NODES = [(4 * i, 0) for i in range(7)] + [(4 * i + 2, 2) for i in range(6)]
BARS = {
    "CHORD": [(i, i + 1) for i in (*range(1, 7), *range(8, 13))],
    "DIAGONAL": [(i + side, i + 7) for i in range(1, 7) for side in (0, 1)],
}
MIDSPAN = 4


def deck(sections: dict[str, tuple[float, float]], loads: list[float]) -> str:
    """CalculiX reads 20 characters of a number, so each gets all the digits that fit."""
    lines = ["*NODE, NSET=ALL", *(f"{n}, {x}, {y}, 0" for n, (x, y) in enumerate(NODES, 1))]
    lines += ["*NSET, NSET=MIDSPAN", str(MIDSPAN)]
    numbers = iter(range(1, 24))
    for group, (modulus, area) in sections.items():
        lines += [f"*ELEMENT, TYPE=T3D2, ELSET={group}"]
        lines += [f"{next(numbers)}, {first}, {second}" for first, second in BARS[group]]
        lines += [f"*MATERIAL, NAME={group}", "*ELASTIC", f"{modulus:.13e}, 0"]
        lines += [f"*SOLID SECTION, ELSET={group}, MATERIAL={group}", f"{area:.13e}"]
    lines += ["*BOUNDARY", "1, 1, 2", "7, 2, 2", "ALL, 3, 3", "*STEP", "*STATIC", "*CLOAD"]
    lines += [f"{node}, 2, {-load:.13e}" for node, load in enumerate(loads, 8)]
    return "\n".join([*lines, "*NODE PRINT, NSET=MIDSPAN", "U", "*END STEP", ""])


def margin(
    E_chord: float,
    E_diagonal: float,
    A_chord: float,
    A_diagonal: float,
    limit: float,
    **loads: float,
) -> float:
    """The allowed deflection less the computed one."""
    if not shutil.which("ccx"):
        raise RuntimeError("CalculiX's ccx is not on the PATH; in Debian, install calculix-ccx")
    sections = {"CHORD": (E_chord, A_chord), "DIAGONAL": (E_diagonal, A_diagonal)}
    with tempfile.TemporaryDirectory() as folder:  # runs must not share files
        Path(folder, "truss.inp").write_text(deck(sections, [loads[f"P{i}"] for i in range(1, 7)]))
        run = subprocess.run(["ccx", "truss"], cwd=folder, capture_output=True, text=True)
        if run.returncode or "*ERROR" in run.stdout:  # some errors leave the status at 0
            raise RuntimeError(f"CalculiX failed: {run.stdout[-300:]}")
        _node, _x, y, _z = Path(folder, "truss.dat").read_text().split()[-4:]  # seven digits
    return limit + float(y)


if __name__ == "__main__":
    with ThreadPoolExecutor(3) as pool:  # threads will do, since the work is in other processes
        file = Path(__file__).with_name("truss.toml")
        problem = relia.load(
            file, limit_state=margin, executor=pool, cache="truss.db", model_id="v1"
        )
        print(relia.analyse(problem, max_calls=300))
