"""Print the lowest version of each dependency that pyproject.toml allows, as constraints for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["mqtt"], *extras["offline"]):
    if not (floor := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement} needs a lowest version, as in {requirement}>=1.0")
    print(f"{floor[1]}=={floor[2]}")
