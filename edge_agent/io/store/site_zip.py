"""A whole site in one zip file: its configuration, the files that this names, its store and its certificates."""

import filecmp
import shutil
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import suppress
from os.path import normpath
from pathlib import Path, PurePosixPath, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Annotated, Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import AfterValidator, BaseModel, ValidationError

from edge_agent import __version__
from edge_agent.config.load import read_text
from edge_agent.config.root import Config
from edge_agent.config.secret import Secret
from edge_agent.config.toml import with_strings_replaced
from edge_agent.core.errors import Refusal
from edge_agent.io.files import drafted
from edge_agent.io.store import schema
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.store import journal_of

VERSION = 1
_CONTENTS = "edge-agent-site.json"
_LARGEST_CONTENTS = 2**22
_UNREADABLE = BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError


def _inside(name: str) -> str:
    path = PureWindowsPath(name)  # the stricter reading, with drives and both kinds of slash
    if path.anchor or ".." in path.parts or "\0" in name:
        raise ValueError("leads out of the folder")
    return name


_Name = Annotated[str, AfterValidator(_inside)]


class _Header(BaseModel):
    format: Literal["fuelcell-edge-agent site"]
    version: int
    store_format: int
    release: str


class Contents(_Header):
    config: _Name
    state_dir: _Name
    files: list[_Name] = []  # all but the configuration
    private: list[_Name] = []  # those of them that are keys or passwords
    moved: dict[str, _Name] = {}  # the paths that the configuration had, and those that it has in the zip
    missing: list[str] = []  # files that it names, and that were not there
    environment: list[str] = []  # the variables that hold its other passwords


def pack(config_path: Path, config: Config, out: Path) -> Contents:
    home, folder = _plain(config_path).parent, StateFolder(_plain(config.agent.state_dir))
    found = list(_leaves(config))
    named = [(key, _plain(value)) for key, value in found if isinstance(value, Path) and key != "state_dir"]
    pki = [path for part in ("own", "trusted") for path in sorted((folder.path / "pki" / part).glob("*"))]
    names = _places(home, folder.path, [folder.store.path, *pki, *(path for _, path in named)])
    secret = {path for key, path in named if key == "file" or key.endswith("private_key")}
    files = {name: path for path, name in names.items() if path.is_file()}
    contents = Contents(
        format="fuelcell-edge-agent site",
        version=VERSION,
        store_format=folder.store.format() if folder.store.path.exists() else schema.VERSION,
        release=__version__,
        config=config_path.name,
        state_dir=names[folder.path],
        files=[*files],
        private=[name for name, path in files.items() if path in secret or _holds_a_key(path)],
        missing=sorted({str(path) for _, path in named if not path.is_file()}),
        environment=sorted({str(value) for key, value in found if key == "env" and value}),
    )

    def moved(text: str) -> str:
        with suppress(KeyError, RuntimeError):  # most strings are no paths
            if PurePosixPath(name := names[_plain(home / Path(text).expanduser())]) != PurePosixPath(text):
                return contents.moved.setdefault(text, name)
        return text

    with drafted(out, private=True) as draft, ZipFile(draft, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
        archive.writestr(contents.config, with_strings_replaced(read_text(config_path), moved))
        for name, path in files.items():
            if path == folder.store.path:
                with TemporaryDirectory(prefix=".backup-", dir=out.parent) as scratch:
                    folder.store.copy_to(copy := Path(scratch, path.name))
                    archive.write(copy, name)
            else:
                archive.write(path, name)
        archive.writestr(_CONTENTS, contents.model_dump_json(indent=2))
        for member in archive.infolist():  # for other programs that unpack it
            member.external_attr = (0o100600 if member.filename in contents.private else 0o100644) << 16
    return contents


def unpack(source: Path, target: Path) -> Contents:
    """Nothing is put in place until all is read and checked, and the configuration comes last.

    So a folder that has the configuration is whole, and in one that lacks it a second try finishes the work.
    """
    try:
        with _opened(source) as archive:
            contents = _contents(source, archive)
            names, folder = [*contents.files, contents.config], StateFolder(target / contents.state_dir)
            for path in target / contents.config, folder.backup.path, journal_of(folder.store.path):
                if path.exists():
                    raise _taken(path)
            if target.exists() and not target.is_dir():
                raise _taken(target)
            target.mkdir(parents=True, exist_ok=True)
            if 2 * sum(archive.getinfo(name).file_size for name in names) > shutil.disk_usage(target).free:
                raise Refusal(f"{target}: the disk has no room for this site; free some, or choose another folder")
            with TemporaryDirectory(prefix=".restore-", dir=target) as scratch:
                unpacked = {name: Path(archive.extract(name, scratch)) for name in names}
                if (store := StateFolder(Path(scratch, contents.state_dir)).store).path.exists():
                    store.verify()
                _put_in_place(unpacked, target, contents.private)
    except Refusal:
        raise
    except (*_UNREADABLE, sqlite3.DatabaseError):
        raise Refusal(f"{source} is damaged, or is no zip from `edge-agent backup`; nothing was restored") from None
    return contents


def _opened(source: Path) -> ZipFile:
    try:
        return ZipFile(source)
    except OSError as error:
        raise Refusal(f"{source}: {error.strerror}; name a zip from `edge-agent backup`") from None


def _contents(source: Path, archive: ZipFile) -> Contents:
    with archive.open(_CONTENTS) as file:
        text = file.read(_LARGEST_CONTENTS)
    header = _Header.model_validate_json(text)
    if header.version > VERSION or header.store_format > schema.VERSION:
        raise Refusal(f"{source} is from release {header.release}, which {__version__} cannot read; install that one")
    try:
        return Contents.model_validate_json(text)
    except ValidationError as error:
        raise Refusal(f"{source}: {_CONTENTS} has been changed ({error.errors()[0]['msg']}); back up again") from None


def _put_in_place(unpacked: dict[str, Path], target: Path, private: list[str]) -> None:
    for name, path in unpacked.items():
        if (there := target / name).exists() and not filecmp.cmp(path, there, shallow=False):
            raise _taken(there)
    for name, path in unpacked.items():
        if not (there := target / name).exists():
            there.parent.mkdir(parents=True, exist_ok=True)
            with drafted(there, private=name in private) as draft:
                shutil.copyfile(path, draft)


def _taken(path: Path) -> Refusal:
    return Refusal(f"{path} exists, and `restore` overwrites nothing; choose another folder, or move that away")


def _places(home: Path, state_dir: Path, paths: list[Path]) -> dict[Path, str]:
    """The name in the zip of each path. What lies outside the configuration's folder is brought into it."""
    state = state_dir.relative_to(home) if state_dir.is_relative_to(home) else Path("state")
    names = {state_dir: state}
    for number, path in enumerate(dict.fromkeys(paths)):
        if path.is_relative_to(home):
            names[path] = path.relative_to(home)
        elif path.is_relative_to(state_dir):
            names[path] = state / path.relative_to(state_dir)
        else:
            plain = Path("files", path.name)
            is_taken = plain in names.values() or home / plain in paths
            names[path] = Path("files", str(number), path.name) if is_taken else plain
    return {path: name.as_posix() for path, name in names.items()}


def _leaves(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Each path in the settings, and each secret's variable, with its key."""
    if isinstance(value, Secret):
        yield ("file", value.file) if value.file else ("env", value.env)
    elif isinstance(value, Path):
        yield key, value
    elif isinstance(value, BaseModel | dict):
        for name, inner in dict(value).items():
            yield from _leaves(inner, name)
    elif isinstance(value, tuple | list):
        for inner in value:
            yield from _leaves(inner, key)


def _plain(path: Path) -> Path:
    """Links stay as they are, since a state folder is often one."""
    return Path(normpath(path.absolute()))


def _holds_a_key(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix != ".sqlite" and b"PRIVATE KEY-----" in file.read(2**16)
