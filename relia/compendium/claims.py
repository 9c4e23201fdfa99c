"""Judging a paper's claims. The tolerance follows from a claim's kind and from nothing else."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from decimal import Decimal

from IPython.display import display
from scipy import special

from relia.analysis.tables import MISSING, Table, number
from relia.compendium.outputs import Outputs
from relia.compendium.published import CORRECTED, NOT_REPRODUCED, REPRODUCED, VERDICTS, read_paper
from relia.model.errors import unknown

Value = float | bool  # a statement holds or does not; NaN is a search that did not converge
_HEADER = ["Where", "Claim", "Published", "Ours", "Difference", "Verdict"]


class ClaimError(AssertionError):
    """The computed results and the recorded verdicts disagree."""


@dataclass(frozen=True)
class Judgement:
    key: str
    where: str
    what: str
    published: str
    ours: str
    difference: str
    verdict: str
    evidence: str  # the value without the correction, or by the second method
    recorded: str


def tolerance(kind: str, printed: str, error: float) -> float:
    if kind == "count":
        return max(1.0, 0.05 * float(printed))
    if kind == "sampled":
        return 3 * error
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def agrees(kind: str, printed: str, value: Value, error: float = 0.0) -> bool:
    if kind == "statement":
        return bool(value)
    return abs(value - float(printed)) <= tolerance(kind, printed, error) * (1 + 1e-9)


def beta_error(pf: float, std_error: float) -> float:
    """The standard error of β = −Φ⁻¹(Pf), from that of Pf."""
    return std_error * math.sqrt(2 * math.pi) * math.exp(special.ndtri(pf) ** 2 / 2)


def crude_error(pf: float, *samples: int) -> float:
    """The standard error of a difference between Monte Carlo runs of these sizes."""
    return math.sqrt(pf * (1 - pf) * sum(1 / size for size in samples))


class Claims:
    """One paper's claims. With `strict`, a verdict other than the recorded one raises."""

    def __init__(self, paper: str, outputs: Outputs, strict: bool = True) -> None:
        self._claims, self._outputs, self._strict = read_paper(paper).claims, outputs, strict
        self._judged: dict[str, Judgement] = {}
        self._unshown: list[str] = []

    def published(self, key: str) -> float:
        return float(self._claims[key].published)

    def judge(
        self,
        key: str,
        ours: Value,
        *,
        error: float = 0.0,
        uncorrected: Value | None = None,
        inferred: bool = False,
        second: Value | None = None,
    ) -> None:
        """Compare `ours` with the published value.

        error: of a sampled value, the standard error of ours minus the paper's.
        uncorrected: the value before a misprint was mended or a setting inferred.
        inferred: `ours` rests on a setting that the paper omits.
        second: the value by an independent method; a claim cannot fail without one.
        """
        if key not in self._claims:
            raise ClaimError(unknown("claim", key, self._claims))
        claim = self._claims[key]

        def matches(value: Value, printed: str = claim.published) -> bool:
            return agrees(claim.kind, printed, value, error)

        evidence = "" if uncorrected is None else f"uncorrected: {self._text(key, uncorrected)}"
        if not matches(ours):
            verdict = NOT_REPRODUCED
            evidence = "" if second is None else f"second method: {self._text(key, second)}"
        elif inferred or (uncorrected is not None and not matches(uncorrected)):
            verdict = CORRECTED
        else:
            verdict = REPRODUCED
        text, difference = self._text(key, ours), MISSING
        if claim.kind != "statement":
            difference = self._text(key, ours - float(claim.published), "+")
        self._judged[key] = Judgement(
            key,
            claim.where,
            claim.what,
            claim.published,
            text,
            difference,
            verdict,
            evidence,
            claim.verdict,
        )
        self._unshown.append(key)
        if not self._strict:
            return
        if verdict != claim.verdict:
            raise ClaimError(
                f"{key}: recorded as '{claim.verdict}' but is '{verdict}' "
                f"(published {claim.published}, ours {text})"
            )
        if verdict == NOT_REPRODUCED:
            for label, value in (("our value", ours), ("the second method", second)):
                if value is None:
                    raise ClaimError(f"{key}: not reproduced, so it needs a second method")
                if bool(value) if claim.kind == "statement" else not matches(value, claim.ours):
                    raise ClaimError(f"{key}: {label} gives {value}, but {claim.ours} is pinned")

    def show(self) -> None:
        """The claims judged since the last call. The report links each to this cell."""
        shown, self._unshown = [self._judged[key] for key in dict.fromkeys(self._unshown)], []
        table = Table("Claims", _HEADER, map(_row, shown))
        if any(judged.evidence for judged in shown):
            table = Table("Claims", [*_HEADER, "Evidence"], ([*_row(j), j.evidence] for j in shown))
        display(table, metadata={"claims": [asdict(judged) for judged in shown]})

    def summary(self) -> None:
        """A place for the table of all claims, which `finish` fills."""
        display(Table("The last cell fills this table", _HEADER, []), display_id="claims")

    def finish(self) -> None:
        if missing := [key for key in self._claims if key not in self._judged] + self._unshown:
            raise ClaimError(f"never judged and shown: {', '.join(missing)}")
        judged = [self._judged[key] for key in self._claims]
        table = summary_table(judged)
        display(table, display_id="claims", update=True)
        self._outputs.save_table("claims", table)
        print(tally(judged))

    def _text(self, key: str, value: Value, sign: str = "") -> str:
        claim = self._claims[key]
        if claim.kind == "statement":
            return "holds" if value else "does not hold"
        decimals = max(0, -int(Decimal(claim.published).as_tuple().exponent))
        is_whole = claim.kind == "count" and float(value).is_integer()
        return number(float(value), f"{sign}.{0 if is_whole else decimals + 1}f")


def summary_table(judged: list[Judgement]) -> Table:
    return Table("Every claim of the paper", _HEADER, map(_row, judged))


def tally(judged: list[Judgement]) -> str:
    """The count of verdicts, and a line for each that is not the recorded one."""
    counts = Counter(judgement.verdict for judgement in judged)
    lines = [", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS)]
    lines += [
        f"  changed: {j.key} is {j.verdict}, recorded as {j.recorded} "
        f"(published {j.published}, ours {j.ours})"
        for j in judged
        if j.verdict != j.recorded
    ]
    return "\n".join(lines)


def _row(j: Judgement) -> list[str]:
    return [j.where, j.what, j.published, j.ours, j.difference, j.verdict]
