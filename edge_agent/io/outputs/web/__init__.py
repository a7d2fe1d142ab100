"""Private: the status page, its JSON, the health route and Prometheus metrics."""

from edge_agent.io.outputs.web.server import WebServer

__all__ = ["WebServer"]
