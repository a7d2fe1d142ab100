"""The where clause of an event filter (OPC 10000-4, 7.7). The library's lacks paths, subtypes, patterns and casts.

None is the specification's NULL: what cannot be told, as of a field that the event lacks.
"""

import operator
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from asyncua import ua

from edge_agent.io.outputs.opcua.values import standard

MOST_ELEMENTS = 100

_ALARM_TYPES = {
    standard(f"{name}Type").to_string()
    for name in ("BaseEvent", "Condition", "AcknowledgeableCondition", "AlarmCondition")
}
_AS_FNMATCH = {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}


def field_path(operand: Any) -> str:
    """The condition's own NodeId has the empty path."""
    if not operand.BrowsePath:
        return "" if operand.AttributeId == ua.AttributeIds.NodeId else "?"
    return "/".join(name.Name or "" for name in operand.BrowsePath)


def element_faults(elements: Sequence[Any]) -> list[str]:
    """The name of each element's status code."""

    def fault(place: int, element: Any) -> str:
        operands = element.FilterOperands or ()
        if (name := element.FilterOperator.name) not in _OPERATORS:
            return "BadFilterOperatorUnsupported"
        if len(operands) < 2 if name == "InList" else len(operands) != _OPERATORS[name][0]:
            return "BadFilterOperandCountMismatch"
        # An element may refer only to later ones, so that there is no loop.
        is_valid = (
            place < each.Index < len(elements)
            if isinstance(each, ua.ElementOperand)
            else isinstance(each, ua.LiteralOperand | ua.SimpleAttributeOperand)
            for each in operands
        )
        return "Good" if all(is_valid) else "BadFilterOperandInvalid"

    return [fault(*pair) for pair in enumerate(elements)]


def passes(elements: Sequence[Any], field: Callable[[str], ua.Variant]) -> bool:
    """Whether an event with these fields meets elements that have no fault."""
    results: dict[int, Any] = {}

    def value(operand: Any) -> Any:
        if isinstance(operand, ua.ElementOperand):
            return results[operand.Index]
        return _plain((operand.Value if isinstance(operand, ua.LiteralOperand) else field(field_path(operand))).Value)

    for place, element in reversed(list(enumerate(elements))):
        name, operands = element.FilterOperator.name, [*map(value, element.FilterOperands)]
        is_null = None in operands and name not in ("IsNull", "And", "Or")
        results[place] = None if is_null else _OPERATORS[name][1](*operands)
    return _truth(results.get(0, True)) is True


def _plain(value: Any) -> Any:
    """The implicit casts to a string or a number."""
    match value:
        case ua.LocalizedText(Text=text) | ua.QualifiedName(Name=text):
            return text or ""
        case ua.NodeId():
            return value.to_string()
        case ua.StatusCode():
            return value.value
    return value


def _number(value: Any) -> float:
    return float({"true": 1, "false": 0}.get(str(value).lower(), value))


def _compare(holds: Callable[[Any, Any], bool], left: Any, right: Any) -> bool:
    try:
        return holds(left, right) if type(left) is type(right) else holds(_number(left), _number(right))
    except (TypeError, ValueError):  # neither can be cast to the other
        return False


def _truth(value: Any) -> bool | None:
    return True if _compare(operator.eq, value, 1) else False if _compare(operator.eq, value, 0) else None


def _logic(decisive: bool, *operands: Any) -> bool | None:
    truths = [*map(_truth, operands)]
    return decisive if decisive in truths else None if None in truths else not decisive


def _bitwise(combine: Callable[[int, int], int], left: Any, right: Any) -> int | None:
    return combine(left, right) if isinstance(left, int) and isinstance(right, int) else None


def _like(text: Any, pattern: Any) -> bool:
    """By fnmatch, which no pattern can keep busy for long."""

    def translated(found: re.Match[str]) -> str:
        if found["escaped"]:
            return f"[{found['escaped']}]" if found["escaped"] in "*?[" else found["escaped"]
        return re.sub(r"^\[\^", "[!", found["set"]) if found["set"] else _AS_FNMATCH[found[0]]

    parts = r"\\(?P<escaped>.)|(?P<set>\[[^]]+\])|[%_*?]"
    return isinstance(text, str) and isinstance(pattern, str) and fnmatchcase(text, re.sub(parts, translated, pattern))


_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {  # each with its number of operands
    "Equals": (2, partial(_compare, operator.eq)),
    "GreaterThan": (2, partial(_compare, operator.gt)),
    "LessThan": (2, partial(_compare, operator.lt)),
    "GreaterThanOrEqual": (2, partial(_compare, operator.ge)),
    "LessThanOrEqual": (2, partial(_compare, operator.le)),
    "Between": (3, lambda value, low, high: _compare(operator.ge, value, low) and _compare(operator.le, value, high)),
    "InList": (2, lambda value, *options: any(_compare(operator.eq, value, each) for each in options)),
    "IsNull": (1, lambda value: value is None),
    "Like": (2, _like),
    "Not": (1, lambda value: None if _truth(value) is None else not _truth(value)),
    "And": (2, partial(_logic, False)),
    "Or": (2, partial(_logic, True)),
    "BitwiseAnd": (2, partial(_bitwise, operator.and_)),
    "BitwiseOr": (2, partial(_bitwise, operator.or_)),
    "OfType": (1, lambda kind: str(kind) in _ALARM_TYPES),
}
