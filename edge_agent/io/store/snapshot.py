"""A forecaster as it stood at a recent bin, so that a start need not go through the whole life again.

A snapshot is a cache, and no stored format. It is used only by the very code and settings that made it. Any other
release, or any damage, finds it unusable and goes back to the bins. So it can follow the classes as they are, which
is what pickle does; the reader builds nothing but the forecaster's own classes and arrays.
"""

import io
import pickle
from functools import cache
from hashlib import blake2s
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent import forecast
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import Knowledge

_OWN = ("forecast", "models", "config", "core")
_OTHERS = {
    "collections": {"deque"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "numpy.random._pcg64": {"PCG64"},
    "numpy.random._pickle": {"__bit_generator_ctor", "__generator_ctor"},
    "numpy.random.bit_generator": {"SeedSequence", "__pyx_unpickle_SeedSequence"},
}
_SEAL_BYTES = 32


def snapshot(forecaster: Forecaster, life: int) -> bytes:
    file = io.BytesIO()
    writer, given = pickle.Pickler(file, protocol=5), forecaster.knowledge
    # What the forecaster was given is left out, since many stacks share that. `persistent_id` would take twice as long.
    writer.dispatch_table = {Knowledge: lambda each: (_given, ()) if each is given else each.__reduce_ex__(5)}
    writer.dump(forecaster)
    return _seal(file.getvalue(), forecaster, life) + file.getvalue()


def revived(stored: bytes, fresh: Forecaster, life: int) -> Forecaster | None:
    """The stored forecaster, if it was built as `fresh` is."""
    seal, pickled = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
    if seal != _seal(pickled, fresh, life):
        return None
    try:
        forecaster: Forecaster = _Reader(io.BytesIO(pickled), fresh).load()
    except pickle.UnpicklingError:
        return None
    return forecaster


def _given() -> None:
    """It stands in a pickle for the forecaster's knowledge."""


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, fresh: Forecaster) -> None:
        super().__init__(file)
        self._given = fresh.knowledge

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _given.__name__):
            return lambda: self._given
        if name in _OTHERS.get(module, ()):
            return super().find_class(module, name)
        package, part, *_ = *module.split("."), ""
        if package == "edge_agent" and part in _OWN and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a forecaster")


def _seal(pickled: bytes, forecaster: Forecaster, life: int) -> bytes:
    return blake2s(code_digest() + f"{life} {forecaster.knowledge.fingerprint}".encode() + pickled).digest()


@cache
def code_digest() -> bytes:
    """A digest of the code that a snapshot depends on."""
    root, digest = Path(forecast.__file__).parent.parent, blake2s(np.__version__.encode())
    for part in _OWN:
        for path in sorted([*root.glob(f"{part}.py"), *root.glob(f"{part}/**/*.py")]):
            digest.update(path.read_bytes())
    return digest.digest()
