"""Whether a model of one number is answered from the runs that other questions have stored.

Its one number may hide modes, a clip or a step, which learning.py looks for and the emulator does
not. So the emulator must first show, on the stored runs, that it has learnt the model.
"""

from typing import Any

import numpy as np

from relia.evaluation.account import Account
from relia.evaluation.calling import ONE_NUMBER
from relia.evaluation.store import Journal
from relia.probability.surrogate.emulator import Emulator
from relia.probability.surrogate.learning import journal_of
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem

_APART = 0.5  # standard deviations; a run with a nearer neighbour is too easy to predict
_LEAST_RUNS, _LEAST_EACH = 20, 3  # that lie apart, and for each variable
_SMOOTH = 0.08  # of the scatter of g: the most error at runs that are left out


def inherits(problem: Problem, account: Account, *question: Any) -> bool:
    """A question that is asked again goes the way that it went, and so finds its runs."""
    if problem.cache is None or problem.gradient or problem.discrete:
        return False
    runner = Evaluator(problem, account).runner
    runner.check()
    asked, key = Journal(problem.cache, "asked"), journal_of(problem, *question).question
    account.question, account.paid = key, problem.cache.count(key)
    for step in asked.steps:
        if step["question"] == key:
            return bool(step["inherits"])
    store, is_learnt = runner.store, False
    medians = problem.mapping.to_physical(np.zeros((1, problem.dimension)))
    assert store
    # With no questions on record, a run at the medians shows that the runs are this problem's own.
    if store.inputs and (asked.steps or None in store.find(runner.model.with_constants(medians))):
        emulator = Emulator(problem.with_output(), store, ONE_NUMBER)
        if len(emulator.runs(_APART)[0]) >= _LEAST_RUNS + _LEAST_EACH * problem.dimension:
            emulator.fit(grain=_APART)
            is_learnt = emulator.groups[0].error < _SMOOTH
    return bool(asked.add({"question": key, "inherits": is_learnt})["inherits"])
