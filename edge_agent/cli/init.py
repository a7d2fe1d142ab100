from argparse import Namespace
from importlib.resources import files

from edge_agent.cli.arguments import command


@command(epilog="Save it with: edge-agent init > agent.toml")
def init(args: Namespace) -> None:
    print((files("edge_agent.config") / "example.toml").read_text(encoding="utf-8"), end="")
