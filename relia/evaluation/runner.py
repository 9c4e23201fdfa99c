"""Running a model at many points: counted, from the store if it can be, and else by the workers."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from relia.errors import ModelError, describe_point
from relia.evaluation.account import Account
from relia.evaluation.calling import ONE_NUMBER, Batch, Model, failed, in_order
from relia.evaluation.executors import spread
from relia.evaluation.interrupts import until_interrupted
from relia.evaluation.spot_check import first_difference, one_number
from relia.evaluation.store import Store
from relia.evaluation.working_folder import noting_moves
from relia.expressions.formula import Formula
from relia.records import Array

_MOST_TASKS = 128  # per batch, so that cheap models do not drown in scheduling
_PATIENCE = 10  # failed runs in a row, after which the model may be down


@dataclass(frozen=True)
class Runner:
    """A model with named outputs has a `store` even without a cache."""

    model: Model
    account: Account
    executor: Executor | None
    store: Store | None

    @noting_moves()
    def at(self, x: Array) -> Batch:
        """Each row is one call. With named outputs, only each distinct row that is new here is."""
        account, store, model = self.account, self.store, self.model
        is_plain = account.bar is None and not (store or self.executor or account.is_tolerant)
        if len(x) and is_plain:
            account.spend(len(x))
            account.new_runs += len(x)
            return model(x)
        self.check()
        if account.sound is None and store and store.inputs:
            account.sound = store.inputs[0]
        inputs, first = model.with_constants(x), [*range(len(x))]
        if model.has_outputs:
            _, distinct, copies = np.unique(x, axis=0, return_index=True, return_inverse=True)
            first = distinct[copies.ravel()].tolist()
        numbers = store.find(inputs) if store else [None] * len(x)
        missing = [i for i, number in enumerate(numbers) if number is None and first[i] == i]
        known = {i: number for i, number in enumerate(numbers) if number is not None}
        served = len({*known.values()} - account.served) if model.has_outputs else len(known)
        account.spend(len(missing) + served)
        account.show(served)
        account.in_a_row *= not known  # runs that are retried among stored ones are no streak
        found = {i: store.outputs[number] for i, number in known.items()} if store else {}
        causes, columns = dict[int, str](), store.columns if store else ONE_NUMBER
        for rows, batch in self._recorded(x, missing):
            columns = columns or batch.columns
            found |= dict(zip(rows, batch.values, strict=True)) if batch.columns else {}
            causes |= {rows[k]: cause for k, cause in batch.causes.items()}
        if model.has_outputs and store:
            account.served |= {number for number in store.find(inputs) if number is not None}
        nothing = np.full(len(columns), np.nan)
        values = np.reshape([found.get(i, nothing) for i in first], (len(x), len(columns)))
        return Batch(columns, values, {k: causes[i] for k, i in enumerate(first) if i in causes})

    def _recorded(self, x: Array, rows: list[int]) -> Iterator[tuple[list[int], Batch]]:
        account, store, model = self.account, self.store, self._tolerating(self.model)
        try:
            for task, batch in self._run(model, x, rows):
                if store and (store.columns or (model.has_outputs and batch.undefined.all())):
                    batch = in_order(batch, store.columns, model.named(x[task[0]].tolist()))
                if store:
                    store.add(model.with_constants(x[task]), batch, account.question)
                account.new_runs += len(task)
                account.show(len(task))
                if account.is_tolerant:
                    self._note_failures(x[task], batch)
                yield task, batch
        except ModelError as error:
            if store and error.point:
                point = np.array([[error.point[name] for name in model.inputs]])
                store.add(point, failed(str(error)), account.question)
            raise

    def _tolerating(self, model: Model) -> Model:
        """A model of one number must have worked once; else the fault is likely in its code."""
        has_worked = model.has_outputs or self.account.sound is not None
        return replace(model, is_tolerant=self.account.is_tolerant and has_worked)

    def _note_failures(self, x: Array, batch: Batch) -> None:
        account, columns = self.account, self.store.columns if self.store else ONE_NUMBER
        account.failures += batch.causes.values()
        account.in_a_row = account.in_a_row + len(x) if len(batch.causes) == len(x) else 0
        if account.sound is None and not batch.undefined.all():
            account.sound = self.model.with_constants(x[~batch.undefined])[0]
        if account.in_a_row >= _PATIENCE:
            # A solver may well diverge all over the failure region, and still work elsewhere.
            if account.sound is None or np.isnan(self._once(account.sound, columns)).any():
                raise ModelError(
                    f"{account.in_a_row} runs in a row failed. In the last, {account.failures[-1]}",
                    self.model.named(x[-1].tolist()),
                )
            account.in_a_row = 0

    def _run(self, model: Model, x: Array, rows: list[int]) -> Iterator[tuple[list[int], Batch]]:
        """The given rows of x in tasks, each yielded as soon as it ends."""
        executor = self.executor
        size = math.ceil(len(rows) / (_MOST_TASKS if executor else 1)) or 1
        is_one_by_one = not model.vectorized or model.timeout
        if is_one_by_one and (self.store or executor is None or model.is_tolerant):
            size = 1  # so that each value is stored and shown as soon as it is known
        tasks = [rows[start : start + size] for start in range(0, len(rows), size)]
        results = (
            spread(executor, model, x, tasks) if executor else ((t, model(x[t])) for t in tasks)
        )
        if not tasks or isinstance(model.function, Formula):
            return results
        return until_interrupted(results, stored=bool(self.store and self.store.cache))

    @noting_moves()
    def check(self) -> None:
        """Before any run is read or stored, since the model can change between analyses."""
        store = self.store
        if not store or store.is_checked or not store.cache:
            return
        if store.inputs:
            inputs, outputs = np.array(store.inputs), np.array(store.outputs)
            summed = one_number(store.columns, outputs)
            # The nearest to g = 0, and a far one; the farthest may be a penalty.
            order = np.argsort(np.abs(stored := summed(outputs)), kind="stable")
            rows = list(dict.fromkeys(order[[0, 3 * len(order) // 4]]))

            def afresh(points: Array) -> Array:
                return summed(np.array([self._once(point, store.columns) for point in points]))

            if difference := first_difference(afresh, inputs[rows], stored[rows]):
                row, now = rows[difference[0]], difference[1]
                point = dict(zip(self.model.inputs, inputs[row].tolist(), strict=True))
                what = f"g = {stored[row]:.12g}, but g is now {now:.12g}"
                what = what if store.columns == ONE_NUMBER else "other outputs than the model gives"
                evidence = f"At {describe_point(point)} it holds {what}. "
                if math.isnan(now):
                    raise ModelError(
                        f"cache {store.cache.path} could not be checked. {evidence}Run again when "
                        "the model works, or use another file if it has changed.",
                        point,
                    )
                raise store.cache.refusal("limit state", evidence)
        store.cache.upgrade()
        store.is_checked = True

    def _once(self, inputs: Array, columns: tuple[str, ...]) -> Array:
        x, constants = np.split(inputs, [len(self.model.names)])
        given = dict(zip(self.model.constants, constants.tolist(), strict=True))
        model = self._tolerating(replace(self.model, constants=given))
        ((_, batch),) = self._run(model, x[None], [0])
        self.account.spot_checks += 1
        return np.asarray(in_order(batch, columns, model.named(x.tolist())).values[0])
