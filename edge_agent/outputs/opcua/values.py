"""The tags' present values, with their status codes and time stamps."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from math import isfinite
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AttributeValue

from edge_agent.outputs.tags import Basis, Tag
from edge_agent.status import AgentStatus, Input

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def status_code(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))


GOOD = status_code("Good")
_WAITING = status_code("BadWaitingForInitialData")
# Uncertain rather than Bad, which would blank the last value on the operator's screen.
_BY_INPUT = {
    Input.RUNNING: GOOD,
    Input.IDLE: GOOD,
    Input.BAD_SIGNAL: status_code("UncertainLastUsableValue"),
    Input.NO_LINK: status_code("UncertainNoCommunicationLastUsableValue"),
}


def as_datetime(utc_s: float) -> Any:
    return EPOCH + timedelta(seconds=utc_s)  # fromtimestamp refuses some years on Windows


class Cell(AttributeValue):
    """One tag's Value attribute. Setting it here skips the library's look-ups, type checks and copies."""

    def __init__(self, tag: Tag) -> None:
        super().__init__(ua.DataValue(StatusCode=_WAITING))
        self.tag, self._type = tag, ua.VariantType[tag.data_type]
        self._shown: tuple[Any, ua.StatusCode | None, datetime | None] = (None, None, None)

    def update(self, value: Any, status: ua.StatusCode, found: Any, now: Any) -> bool:
        """False if clients have nothing new to learn."""
        if value is None or (isinstance(value, float) and not isfinite(value)):
            value, status = None, _WAITING
        # The tags of a new forecast all take its time stamp, also those that come out the same.
        forecast_at = found if self.tag.basis is Basis.FORECAST else None
        old_value, old_status, old_forecast_at = self._shown
        same = value == old_value and forecast_at == old_forecast_at
        if same and status is old_status:
            return False
        self._shown = value, status, forecast_at
        if value is None:
            self.value = ua.DataValue(ua.Variant(), status, now, now)
        else:
            variant = ua.Variant(
                as_datetime(value) if self.tag.data_type == "DateTime" else value, self._type, None, False
            )
            # A historian drops a change of status that repeats the time stamp before it.
            self.value = ua.DataValue(variant, status, now if same else found or now, now)
        return True


class Values:
    def __init__(self, tags: Iterable[tuple[str, str | None, Tag]]) -> None:
        self.cells: dict[str | None, list[Cell]] = {}  # by stack; the agent's own are under None
        for _, stack, tag in tags:
            self.cells.setdefault(stack, []).append(Cell(tag))

    async def show(self, status: AgentStatus) -> None:
        """It never yields to the event loop, so a Read or a notification holds one cycle's values and no other's."""
        now = as_datetime(status.utc_s)
        changed = [cell for cell in self.cells[None] if cell.update(cell.tag.value(status), GOOD, now, now)]
        for name, stack in status.stacks.items():
            read_s, forecast_s = stack.read_utc_s, stack.forecast.utc_s if stack.forecast else None
            by_basis = {
                Basis.CYCLE: (GOOD, now),
                Basis.READING: (_BY_INPUT[stack.input], None if read_s is None else as_datetime(read_s)),
                Basis.FORECAST: (_BY_INPUT[stack.input], None if forecast_s is None else as_datetime(forecast_s)),
            }
            for cell in self.cells[name]:
                code, found = by_basis[cell.tag.basis]
                if code is GOOD and cell.tag.signal in stack.stale:
                    code = _BY_INPUT[Input.BAD_SIGNAL]
                if cell.update(cell.tag.value(stack), code, found, now):
                    changed.append(cell)
        for cell in changed:
            for handle, notify in cell.datachange_callbacks.items():
                await notify(handle, cell.value)
