"""Quantities as plain data. A CVXPY expression that needs a cone is not kept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.files.json_files import from_json
from cvxsec.files.stored_formulas import formulas_record, restored_formulas
from cvxsec.model.curves import Curve
from cvxsec.model.leaves import AmplifiedNoise, Epigraph, Gauged, Input, Measure, OfVariables, Term, Trace
from cvxsec.model.quantities import Inequality, Op, Part, Quantity, Split, flattened, in_order
from cvxsec.model.slots import slot_of
from cvxsec.model.statement import CurvedLimit
from cvxsec.model.wording import Called
from cvxsec.numerics.gauges import GEOMETRIC_MEAN, HARMONIC_SUM, NORM, Fisher

_GAUGES = {type(x).__name__: x for x in (NORM, HARMONIC_SUM, GEOMETRIC_MEAN)}


def quantities_record(roots: Sequence[Quantity]) -> dict[str, Any]:
    rows, places = flattened(roots)
    formulas = {
        x: i for i, x in enumerate(dict.fromkeys(x for _, _, x, *_ in rows if isinstance(x, OfVariables)))
    }
    steps = [
        [op, own, _leaf_record(x, formulas) if op == Op.LEAF else x, *ends] for op, own, x, *ends in rows
    ]
    record = {"formulas": formulas_record([x.formula for x in formulas])} if formulas else {}
    splits = dict.fromkeys(x.detail.split for x in in_order(roots) if x.op is Op.PART)
    return record | {"splits": [x.name for x in splits], "steps": steps, "roots": places}


def restored_quantities(record: dict[str, Any]) -> list[Quantity]:
    found: list[Quantity] = []
    splits = {
        i: Split(None if name is None else str(name)) for i, name in enumerate(record.get("splits", ()))
    }
    formulas = restored_formulas(record["formulas"]) if "formulas" in record else []
    for name, places, detail, low, high in record["steps"]:
        if (op := Op(name)) is Op.LEAF:
            detail = (
                OfVariables(formulas[detail["index"]]) if detail["type"] == "OfVariables" else _leaf(detail)
            )
        elif op is Op.SUM:
            detail = tuple(map(float, detail[0])), float(detail[1])
        elif op is Op.PART:
            detail = Part(splits.setdefault(detail[0], Split()), *detail[1:])
        elif op is Op.CURVE:
            detail = Curve.checked(*detail)
        found.append(Quantity(op, tuple(found[i] for i in places), detail, float(low), float(high)))
    return [found[i] for i in record["roots"]]


def called_record(called: Called) -> dict[str, Any]:
    listed = called.returned if isinstance(called.returned, list) else [called.returned]
    return quantities_record(called.quantities) | {
        "name": called.name,
        "shape": called.shape,
        "is_list": listed is called.returned,
        "floors": [getattr(x, "is_floor", None) for x in listed],
    }


def restored_call(record: dict[str, Any]) -> Called:
    each = zip(restored_quantities(record), record["floors"], strict=True)
    listed = [x if is_floor is None else Inequality(x, is_floor) for x, is_floor in each]
    return Called(
        None, str(record["name"]), tuple(record["shape"]), listed if record["is_list"] else listed[0]
    )


def _leaf_record(leaf: Any, formulas: dict[OfVariables, int]) -> dict[str, Any]:
    own = {}
    if isinstance(leaf, Term):
        own = {"measure": leaf.measure.name, "node": leaf.node, "wanted": leaf.wanted and sorted(leaf.wanted)}
        own["interference"] = sorted(leaf.interference)
    elif isinstance(leaf, Input):
        own = {"index": leaf.index}
    elif isinstance(leaf, OfVariables):
        own = {"index": formulas[leaf]}
    elif isinstance(leaf, Trace):
        own = {"rows": leaf.rows, "signs": leaf.signs}
    elif isinstance(leaf, Gauged):
        limit, gauge = leaf.limit, leaf.limit.gauge
        own = {
            "gauge": type(gauge).__name__,
            "centre": limit.centre,
            "weights": limit.weights,
            "rows": limit.rows,
        }
        own |= {"matrices": gauge.matrices, "wanted": gauge.wanted} if isinstance(gauge, Fisher) else {}
    return {"type": type(leaf).__name__} | own | ({} if slot_of(leaf) is None else {"slot": leaf.slot})


def _leaf(record: dict[str, Any]) -> Any:
    if "slot" in record:
        whole = _leaf({name: x for name, x in record.items() if name != "slot"})
        return replace(whole, slot=checks.integer(record["slot"], "A quantity's slot", 0))

    def array(name: str) -> Any:
        return None if record[name] is None else np.asarray(from_json(record[name]))

    if record["type"] == "Term":
        wanted = None if record["wanted"] is None else frozenset(record["wanted"])
        return Term(Measure[record["measure"]], record["node"], wanted, frozenset(record["interference"]))
    if record["type"] == "Gauged":
        gauge = _GAUGES.get(record["gauge"]) or Fisher(array("matrices"), record["wanted"])
        return Gauged(CurvedLimit(gauge, 1.0, *map(array, ("centre", "weights", "rows"))))
    if record["type"] == "Trace":
        return Trace(array("rows"), array("signs"))
    if record["type"] == "AmplifiedNoise":
        return AmplifiedNoise()
    return Epigraph(None) if record["type"] == "Epigraph" else Input("rate", record["index"])
