"""How a client reaches the controller."""

from dataclasses import dataclass
from pathlib import Path

RTU = ("modbus-rtu", "modbus-rtu-over-tcp")
MODBUS = ("modbus-tcp", *RTU)
MODBUS_SOCKETS = ("modbus-tcp", "modbus-rtu-over-tcp")
OPCUA = ("opcua",)
PROTOCOLS = (*MODBUS, *OPCUA)
PASSWORD_VARIABLE = "EDGE_SIM_PASSWORD"


@dataclass(frozen=True, kw_only=True)
class Link:
    protocol: str
    host: str = "127.0.0.1"
    port: int = 0
    device: str = ""
    baudrate: int = 19200
    units: int = 1
    secure: Path | None = None  # the folder of the server's certificate
    user: str | None = None
    awkward: bool = False  # whether the signals are served in the forms of forms.py as well

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return self.device or f"{'opc.tcp://' if self.protocol == 'opcua' else ''}{host}:{self.port}"
