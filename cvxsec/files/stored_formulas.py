"""Formulas as plain data. Reading them checks every operation again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import VARIABLE, Expression, check_limits, flattened, restored
from cvxsec.algebra.setting import Values
from cvxsec.algebra.trajectory import Trajectory
from cvxsec.algebra.unitary import Unitary
from cvxsec.algebra.variables import Phases, Positions, Selection, Variable
from cvxsec.files.json_files import from_json, to_json

_KINDS: dict[str, Any] = {
    x.__name__: x for x in (Variable, Phases, Unitary, Positions, Selection, Trajectory)
}


def formulas_record(roots: Sequence[Expression]) -> dict[str, Any]:
    rows, places = flattened(roots)
    steps = [[op, own, _variable_record(x) if op == VARIABLE else to_json(x)] for op, own, x in rows]
    return {"steps": steps, "roots": places}


def restored_formulas(record: dict[str, Any]) -> list[Expression]:
    built = restored((op, places, _detail(op, detail)) for op, places, detail in record["steps"])
    check_limits(built)
    return [built[i] for i in record["roots"]]


def _variable_record(variable: Any) -> dict[str, Any]:
    return {"type": type(variable).__name__, "identity": variable.digest.hex()} | to_json(
        variable.arguments_given
    )


def _detail(op: str, record: Any) -> Any:
    if op == "take":
        return np.asarray(record, np.int64)
    if op != VARIABLE:
        return None if record is None else checks.numeric_array(from_json(record), "A formula's constant")
    arrays = {
        name: from_json(record[name])
        for name in ("start", "bounds", "levels", "region")
        if record.get(name) is not None
    }
    arguments = {name: x for name, x in record.items() if name not in ("type", "identity")} | arrays
    return _KINDS[record["type"]].restored(bytes.fromhex(record["identity"]), arguments)


def values_record(values: Values) -> dict[str, Any]:
    variables = formulas_record(list(values.variables.values()))
    return {"names": list(values), "variables": variables, "values": to_json(list(values.values()))}


def restored_values(record: dict[str, Any]) -> Values:
    variables: dict[str, Any] = dict(
        zip(record["names"], restored_formulas(record["variables"]), strict=True)
    )
    each = zip(variables.items(), record["values"], strict=True)
    return Values(
        variables, [x.checked(from_json(value), f"The value of {name!r}") for (name, x), value in each]
    )
