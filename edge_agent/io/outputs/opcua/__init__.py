"""The agent's own OPC UA server."""

from edge_agent.io.outputs.opcua.server import OpcuaServer

__all__ = ["OpcuaServer"]
