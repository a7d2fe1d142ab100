"""The bundle is built by the real pip, from a folder of tiny wheels that stands for the index."""

import hashlib
import json
import subprocess
import sys
import zipfile

import pytest
from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator

from deploy import bundle
from deploy.bundle import THIS_PYTHON, Target

WINDOWS, LINUX = Target("win_amd64", "3.13"), Target("linux_x86_64", THIS_PYTHON)


def make_wheel(folder, name, version, *requires, tag="py3-none-any", more=()):
    path, info = folder / f"{name}-{version}-{tag}.whl", f"{name}-{version}.dist-info"
    fields = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}", *more]
    fields += [f"Provides-Extra: {extra}" for extra in ("mqtt", "offline", "dev", "serial")]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"{name}.py", f"VERSION = {version!r}\n")
        archive.writestr(f"{info}/METADATA", "\n".join([*fields, *(f"Requires-Dist: {line}" for line in requires)]))
        archive.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        archive.writestr(f"{info}/RECORD", "")
    return path


@pytest.fixture
def index(tmp_path, monkeypatch):
    folder = tmp_path / "index"
    folder.mkdir()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", folder.as_uri())
    return folder


def test_markers_and_constraints_are_those_of_the_target(index, tmp_path):
    app = make_wheel(tmp_path, "app", "1", "bus[serial]", "sheets; extra == 'offline'", "linter; extra == 'dev'")
    needs = ["port; extra == 'serial'", "colours; os_name == 'nt'", "loop; os_name != 'nt'"]
    make_wheel(index, "bus", "1", *needs, "backport; python_version < '3.13'")
    make_wheel(index, "colours", "1", "console; sys_platform == 'win32'")
    for name in ("sheets", "linter", "loop", "backport", "console"):
        make_wheel(index, name, "1")
    make_wheel(index, "console", "2")
    for tag in ("cp313-cp313-win_amd64", "cp312-cp312-win_amd64", "cp313-cp313-manylinux2014_x86_64"):
        make_wheel(index, "port", "1", tag=tag)
    (tmp_path / "constraints.txt").write_text("console==1\n")

    wheels = bundle.collect(app, WINDOWS, tmp_path / "constraints.txt", tmp_path)

    assert {wheel.stem.removesuffix("-py3-none-any") for wheel in wheels} == {
        *("app-1", "bus-1", "sheets-1", "colours-1", "console-1", "port-1-cp313-cp313-win_amd64")
    }


def test_the_bill_of_materials_is_valid_cyclonedx_and_tells_of_each_wheel(index, tmp_path):
    bus = make_wheel(index, "field_bus", "1", "port", more=["License-Expression: MIT OR Apache-2.0"])
    make_wheel(index, "port", "2", more=["Classifier: License :: OSI Approved :: BSD License"])
    text = bundle.bill_of_materials(
        bundle.collect(make_wheel(tmp_path, "app", "3", "field_bus"), LINUX, None, tmp_path)
    )

    assert JsonStrictValidator(SchemaVersion.V1_6).validate_str(text) is None
    bill = json.loads(text)
    assert bill["metadata"]["component"]["purl"] == "pkg:pypi/app@3"
    first, second = bill["components"]
    assert first["hashes"][0]["content"] == hashlib.sha256(bus.read_bytes()).hexdigest()
    assert first["licenses"] == [{"expression": "MIT OR Apache-2.0"}]
    assert second["licenses"] == [{"license": {"name": "BSD License"}}]
    assert {each["ref"]: each["dependsOn"] for each in bill["dependencies"]} == {
        "pkg:pypi/app@3": ["pkg:pypi/field-bus@1"],
        "pkg:pypi/field-bus@1": ["pkg:pypi/port@2"],
        "pkg:pypi/port@2": [],
    }


def test_a_linux_bundle_takes_no_wheel_that_needs_a_new_c_library(index, tmp_path):
    make_wheel(index, "fast", "1", tag="py3-none-manylinux_2_27_x86_64")
    make_wheel(index, "fast", "2", tag="py3-none-manylinux_2_34_x86_64")
    wheels = bundle.collect(make_wheel(tmp_path, "app", "1", "fast"), LINUX, None, tmp_path)
    assert list(wheels)[-1].name.startswith("fast-1-")


def test_a_missing_wheel_makes_no_bundle(index, tmp_path):
    with pytest.raises(SystemExit, match="No bundle was made"):
        bundle.collect(make_wheel(tmp_path, "app", "1", "colours; os_name == 'nt'"), WINDOWS, None, tmp_path)


def test_a_moved_bundle_installs_with_no_index_but_not_once_it_is_damaged(tmp_path):
    bundle.assemble([make_wheel(tmp_path, "app", "1", "bus"), make_wheel(tmp_path, "bus", "7")], tmp_path / "built")
    moved = (tmp_path / "built").rename(tmp_path / "on a stick")
    python = bundle.install(moved, tmp_path / "plant") / "python"
    assert subprocess.check_output([python, "-c", "import bus; print(bus.VERSION)"], text=True).strip() == "7"

    make_wheel(moved / "wheels", "bus", "7", "something_else")
    again = [python, "-m", "pip", "--isolated", "install", "--force-reinstall", "-r", moved / "requirements.txt"]
    assert "DO NOT MATCH THE HASHES" in subprocess.run(again, capture_output=True, text=True).stderr


@pytest.mark.parametrize(("option", "remedy"), [("--platform=amiga", "win_amd64"), ("--python=3.9", "3.11 or later")])
def test_a_target_that_cannot_be_served_is_refused(option, remedy):
    done = subprocess.run([sys.executable, bundle.__file__, "--platform=win_amd64", option], capture_output=True)
    assert done.returncode == 2
    assert remedy in done.stderr.decode().splitlines()[-1]
