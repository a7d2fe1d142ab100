"""Build a folder in dist/ from which the agent installs on a PC with no internet."""

import argparse
import hashlib
import json
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from datetime import UTC, datetime
from importlib.metadata import PackageMetadata, PathDistribution
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from uuid import uuid4

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

PROJECT = Path(__file__).resolve().parent.parent
THIS_PLATFORM = sysconfig.get_platform().replace("-", "_")
THIS_PYTHON = sysconfig.get_python_version()
EXTRAS = "mqtt", "offline"  # nothing can be added later where there is no index

_LINUX = {"os_name": "posix", "sys_platform": "linux", "platform_system": "Linux"}
_WINDOWS = {"os_name": "nt", "sys_platform": "win32", "platform_system": "Windows"}
PLATFORMS = {
    "linux_x86_64": {**_LINUX, "platform_machine": "x86_64"},
    "linux_aarch64": {**_LINUX, "platform_machine": "aarch64"},
    "win_amd64": {**_WINDOWS, "platform_machine": "AMD64"},
}


class Target(NamedTuple):
    platform: str
    python: str

    def pip_options(self) -> list[str]:
        tags = [self.platform]
        if self.platform.startswith("linux_"):
            # Up to glibc 2.28, whatever this machine has: the plant's PC is often older.
            machine = self.platform.removeprefix("linux_")
            tags = [f"manylinux{glibc}_{machine}" for glibc in [*(f"_2_{n}" for n in range(28, 16, -1)), "2014"]]
        return ["--only-binary=:all:", f"--python-version={self.python}", *(f"--platform={tag}" for tag in tags)]

    def needs(self, requirement: Requirement, extra: str) -> bool:
        full = platform.python_version() if self.python == THIS_PYTHON else f"{self.python}.0"
        there = {"python_version": self.python, "python_full_version": full, "extra": extra, **PLATFORMS[self.platform]}
        return requirement.marker is None or requirement.marker.evaluate(there)


def collect(wheel: Path, target: Target, constraints: Path | None, scratch: Path) -> dict[Path, set[Path]]:
    """`wheel` first, and then all that it needs on `target`, each with those that it needs itself.

    pip picks wheels for another platform, but reads markers such as `sys_platform == "win32"` for the one that it runs
    on. So the wheels' own metadata is followed here, and pip is asked again for whatever it left out.
    """
    asked = [f"{wheel}[{','.join(EXTRAS)}]"]
    while True:
        folder = Path(tempfile.mkdtemp(dir=scratch))
        pinned = [f"--constraint={constraints}"] if constraints else []
        _run(sys.executable, "-m", "pip", "download", "--quiet", "-d", folder, *target.pip_options(), *pinned, *asked)
        needed, missing = _follow(wheel, folder, target)
        if not missing:
            return needed
        if missing <= set(asked):
            sys.exit(f"pip did not fetch {', '.join(sorted(missing))}")
        asked += sorted(missing)


def _follow(root: Path, folder: Path, target: Target) -> tuple[dict[Path, set[Path]], set[str]]:
    """The wheels in `folder` that `root` needs on `target`, and the requirements that none of them meets."""
    wheels = {parse_wheel_filename(path.name)[0]: path for path in folder.glob("*.whl")}
    name = parse_wheel_filename(root.name)[0]
    waiting, seen, missing = {(name, extra) for extra in ("", *EXTRAS)}, set(), set()
    needs: dict[Path, set[Path]] = {}
    while waiting:
        name, extra = waiting.pop()
        seen.add((name, extra))
        own = needs.setdefault(wheels[name], set())
        for requirement in map(Requirement, _metadata(wheels[name]).get_all("Requires-Dist", [])):
            if not target.needs(requirement, extra):
                continue
            needed, requirement.marker = canonicalize_name(requirement.name), None
            if needed in wheels and parse_wheel_filename(wheels[needed].name)[1] in requirement.specifier:
                own.add(wheels[needed])
                waiting |= {(needed, extra) for extra in ("", *requirement.extras)} - seen
            else:
                missing.add(str(requirement))
    return needs, missing


def _metadata(wheel: Path) -> PackageMetadata:
    with zipfile.ZipFile(wheel) as archive:
        info = next(path for path in zipfile.Path(archive).iterdir() if path.name.endswith(".dist-info"))
        return PathDistribution(info).metadata


def bill_of_materials(needs: dict[Path, set[Path]]) -> str:
    """In CycloneDX 1.6, from the wheels, since they may be for another platform. The first is the product."""
    components = {wheel: _component(wheel) for wheel in needs}
    product, *libraries = components.values()
    dependencies = [
        {"ref": components[wheel]["purl"], "dependsOn": sorted(components[each]["purl"] for each in own - {wheel})}
        for wheel, own in needs.items()
    ]
    bill = {
        "bomFormat": "CycloneDX",
        "specVersion": "1.6",
        "serialNumber": uuid4().urn,
        "version": 1,
        "metadata": {
            "timestamp": datetime.now(UTC).isoformat(timespec="seconds"),
            "component": product | {"type": "application"},
        },
        "components": sorted(libraries, key=lambda library: library["name"]),
        "dependencies": dependencies,
    }
    return json.dumps(bill, indent=2) + "\n"


def _component(wheel: Path) -> dict:
    (name, version, *_), facts = parse_wheel_filename(wheel.name), _metadata(wheel)
    if expression := facts.get("License-Expression"):
        licences = [{"expression": expression}]
    else:  # an older wheel has classifiers, or a field that may hold a licence's whole text
        named = [each.rpartition(" :: ")[2] for each in facts.get_all("Classifier", []) if each.startswith("License")]
        licences = [{"license": {"name": each}} for each in named or facts.get("License", "").strip().splitlines()[:1]]
    purl = f"pkg:pypi/{name}@{quote(str(version))}"
    component = {"type": "library", "bom-ref": purl, "name": name, "version": str(version), "purl": purl}
    return component | {"hashes": [{"alg": "SHA-256", "content": _sha256(wheel)}], "licenses": licences}


def _sha256(wheel: Path) -> str:
    return hashlib.sha256(wheel.read_bytes()).hexdigest()


def assemble(wheels: list[Path], bundle: Path) -> None:
    """The wheels, and a list of them with their hashes, by which pip refuses a file that was damaged on the way."""
    (bundle / "wheels").mkdir(parents=True)
    lines = ["--no-index", "--find-links wheels"]  # pip looks for this folder beside the list
    for wheel in wheels:
        shutil.copy(wheel, bundle / "wheels")
        name, version, *_ = parse_wheel_filename(wheel.name)
        lines.append(f"{name}=={version} --hash=sha256:{_sha256(wheel)}")
    (bundle / "requirements.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")


def install(bundle: Path, environment: Path) -> Path:
    """Install into a new environment, deaf to this machine's pip settings. Returns the folder of its commands."""
    venv.create(environment, with_pip=True)
    commands = environment / ("Scripts" if sys.platform == "win32" else "bin")
    pip = [str(commands / "python"), "-I", "-m", "pip", "--isolated", "--disable-pip-version-check"]
    _run(*pip, "install", "--quiet", "--no-index", "--no-compile", "-r", bundle / "requirements.txt")
    _run(*pip, "check")
    return commands


def _run(*command: str | Path) -> str:
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8", errors="replace")
    if done.returncode:
        sys.exit(f"{done.stdout}No bundle was made, because this failed: {' '.join(map(str, command))}")
    return done.stdout


def _target() -> Target:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", default=THIS_PLATFORM, help=f"of the plant's PC: {', '.join(PLATFORMS)}")
    parser.add_argument("--python", default=THIS_PYTHON, metavar="3.N", help="its Python (default: %(default)s)")
    args = parser.parse_args()
    if args.platform not in PLATFORMS:
        parser.error(f"no bundle can be made for {args.platform}; give --platform as one of {', '.join(PLATFORMS)}")
    if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", args.python):
        parser.error(f"--python takes 3.11 or later, in that form, not {args.python}")
    return Target(args.platform, args.python)


def main() -> None:
    target, constraints = _target(), PROJECT / "constraints.txt"
    with tempfile.TemporaryDirectory() as folder:
        scratch, draft = Path(folder), Path(folder, "bundle")
        _run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, PROJECT)
        (wheel,) = scratch.glob("*.whl")
        wheels = collect(wheel, target, constraints if constraints.exists() else None, scratch)
        assemble(list(wheels), draft)
        (draft / "sbom.cdx.json").write_text(bill_of_materials(wheels), encoding="utf-8")
        for name in ("deploy", "docs"):
            shutil.copytree(PROJECT / name, draft / name, ignore=shutil.ignore_patterns("__pycache__"))
        if target == (THIS_PLATFORM, THIS_PYTHON):
            proof = "It installs with no index, and the agent starts."
            _run(install(draft, scratch / "proof") / "edge-agent", "run", "--help")
        else:
            proof = "It is for another platform or Python, so it was not installed here."
        version = parse_wheel_filename(wheel.name)[1]
        bundle = PROJECT / "dist" / f"edge-agent-{version}-{target.platform}-py{target.python}"
        if bundle.exists():
            shutil.rmtree(bundle)
        shutil.copytree(draft, bundle)
    print(f"{bundle.relative_to(PROJECT)} holds {len(wheels)} wheels. {proof}")


if __name__ == "__main__":
    main()
