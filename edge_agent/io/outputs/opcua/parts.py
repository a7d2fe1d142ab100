"""The part and the encoding of a value that a client asks for (OPC 10000-4, 7.27). The library ignores both."""

import re
from dataclasses import replace
from typing import Any

from asyncua import ua

from edge_agent.io.outputs.opcua.values import status_code


def form_fault(asked: Any) -> str | None:
    """The name of a status code, if no value could be given as a read of any kind asks."""
    if asked.DataEncoding.Name not in (None, "", "Default Binary"):
        return "BadDataEncodingUnsupported"
    return "BadIndexRangeInvalid" if asked.IndexRange and not _dimensions(asked.IndexRange) else None


def part_of(whole: Any, asked: Any) -> Any:
    if fault := form_fault(asked):
        return ua.DataValue(StatusCode=status_code(fault))
    if not asked.IndexRange or whole.StatusCode.is_bad():
        return whole
    value, (wanted, *deeper) = whole.Value.Value, _dimensions(asked.IndexRange)
    if deeper or not (isinstance(value, list | str | bytes) and value[wanted]):
        return ua.DataValue(StatusCode=status_code("BadIndexRangeNoData"))
    return replace(whole, Value=ua.Variant(value[wanted], whole.Value.VariantType))


def _dimensions(index_range: str) -> list[slice]:
    """Empty if it is malformed."""
    slices = []
    for text in index_range.split(","):
        found = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", text)
        if not found or (found[2] and int(found[2]) <= int(found[1])):
            return []
        slices.append(slice(int(found[1]), int(found[2] or found[1]) + 1))
    return slices
