"""Arithmetic on one stack's float, or on an array with a value for each of many. NumPy is slow on a single float."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy import ndarray

from edge_agent.core.arrays import Array

Real: TypeAlias = Any  # a float or an array, alike throughout one calculation. No union can say that


def _either(of_float: Callable[[float], float], of_array: np.ufunc) -> Callable[[Real], Real]:
    return lambda value: of_array(value) if type(value) is ndarray else of_float(value)


exp, expm1, sqrt = _either(math.exp, np.exp), _either(math.expm1, np.expm1), _either(math.sqrt, np.sqrt)
log, log1p = _either(math.log, np.log), _either(math.log1p, np.log1p)


def where(condition: Real, then: Real, otherwise: Real) -> Real:
    if type(condition) is ndarray:
        return np.where(condition, then, otherwise)
    return then if condition else otherwise


def entry(vectors: Array, place: int) -> Real:
    return vectors.item(place) if vectors.ndim == 1 else vectors[:, place]


def inner(a: Array, b: Array) -> Real:
    return float(a.dot(b)) if a.ndim == 1 else np.vecdot(a, b)


def outer(vectors: Array) -> Array:
    """Each vector's product with itself, which is symmetric to the last bit."""
    column, row = vectors[..., None], vectors[..., None, :]
    product: Array = column.dot(row) if vectors.ndim == 1 else column * row
    return product


def transformed(matrices: Array, covs: Array) -> Array:
    product: Array = matrices.dot(covs).dot(matrices.T) if covs.ndim == 2 else matrices @ covs @ matrices.mT
    return product


def applied(matrices: Array, vectors: Array) -> Array:
    product: Array = matrices.dot(vectors) if vectors.ndim == 1 else (matrices @ vectors[..., None])[..., 0]
    return product
