"""Jinja and the style sheet, set up once for the charts and for the pages that hold them."""

from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined


def templates_of(package: str, folder: str = ".") -> Environment:
    """The templates in a folder of `package`. Whatever they are given is escaped."""
    return Environment(
        loader=PackageLoader(package, folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def style() -> str:
    """Colours, type, tables and charts."""
    return files("edge_agent.views").joinpath("style.css").read_text(encoding="utf-8")
