"""How a command has the running agent make a change: by a file in the state folder, which the agent answers."""

import getpass
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.files import drafted
from edge_agent.io.store.edits import Edit
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.schema import VERSION

_PATIENCE_S = 60  # until the agent takes a request. The work itself may last longer
_LEFT_OVER = ("*.request", "*.taken", "*.answer", "*.reset", "*.note")  # the last two are release 0.1.0's


class Request(BaseModel):
    user: str
    edits: list[Edit] = []
    reload: Path | None = None  # the file that the asker means


class Answer(BaseModel):
    lines: list[str] = []
    status: int = 0  # as a command exits


def this_user() -> str:
    """Under `sudo`, the person and not the service's account."""
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError, ImportError):  # a container's user may have no name
        name = "unknown"
    return name.encode(errors="replace").decode()


def ask(folder: StateFolder, request: Request) -> list[str]:
    """The agent's answer, once the change is on disk."""
    if folder.store.path.exists() and folder.store.format() < VERSION:
        raise Refusal("the running agent is of an earlier release; restart it, and then try again")
    asked, deadline = folder.path / f"{uuid.uuid4().hex}.request", time.monotonic() + _PATIENCE_S
    answered = asked.with_suffix(".answer")
    with drafted(asked) as draft:
        draft.write_text(request.model_dump_json(), encoding="utf-8")
    try:
        while not answered.exists():
            if time.monotonic() > deadline and _withdraw(asked):
                raise Failure(
                    f"the running agent did not confirm this in {_PATIENCE_S} s, and nothing has changed. "
                    "See its log and Agent.StoreOk; or stop it and try again"
                )
            is_under_way = (asked.exists() or asked.with_suffix(".taken").exists()) and folder.is_in_use
            if not is_under_way and not answered.exists():
                raise Failure(
                    "the agent ended before it answered; `edge-agent events` shows whether the change was made"
                )
            time.sleep(0.05)
        answer = Answer.model_validate_json(answered.read_bytes())
        answered.unlink(missing_ok=True)
    finally:
        _withdraw(asked)
    if answer.status:
        raise (Refusal if answer.status == 2 else Failure)("\n".join(answer.lines))
    return answer.lines


def discard_requests(folder: StateFolder) -> None:
    """They were meant for an agent that has ended. A reset among them would end whichever life came later."""
    for pattern in _LEFT_OVER:
        for path in folder.path.glob(pattern):
            with suppress(OSError):
                path.unlink()


def take_requests(folder: StateFolder) -> Iterator[tuple[Path, Request]]:
    """Once one is taken, its asker can no longer withdraw it, and waits for `answer`."""
    for path in folder.path.glob("*.request"):
        try:
            is_forsaken = time.time() - path.stat().st_mtime > 2 * _PATIENCE_S  # its asker was killed
            taken = path.replace(path.with_suffix(".taken"))
            if is_forsaken:
                taken.unlink()
            else:
                yield taken, Request.model_validate_json(taken.read_bytes())
        except ValidationError:
            answer(taken, Answer(lines=["the running agent is of another release; restart it"], status=2))
        except OSError:
            continue


def answer(taken: Path, given: Answer) -> None:
    with suppress(OSError), drafted(taken.with_suffix(".answer")) as draft:
        draft.write_text(given.model_dump_json(), encoding="utf-8")
    with suppress(OSError):
        taken.unlink()


def _withdraw(asked: Path) -> bool:
    """False if the agent has taken it."""
    try:
        asked.unlink()
    except OSError:
        return False
    return True
