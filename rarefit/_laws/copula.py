"""Gaussian and Student copulas, as maps from independent standard normal scores."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from rarefit import _validation
from rarefit._validation import Array, shown

MAX_MATRIX = 2000  # inputs that a full matrix may join
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Copula:
    size: int
    root: Any = None  # sparse: takes independent scores to correlated ones. None: they are the same
    df: float | None = None

    @classmethod
    def of(cls, size: int, correlation: Any, df: Any) -> Copula:
        if df is not None and (df := _validation.real("df", df, finite=False)) < 1:
            raise ValueError(f"df must be at least 1, or None for a Gaussian copula; got {df:g}.")
        root = None if correlation is None else _root(size, correlation)
        return cls(size, root, None if df == np.inf else df)

    @property
    def independent(self) -> bool:
        return self.root is None and self.df is None

    @property
    def dim(self) -> int:
        """The independent scores. A common factor has one, and Student's divisor the last."""
        return int((self.size if self.root is None else self.root.shape[1]) + bool(self.df))

    @property
    def work(self) -> float:
        """For one draw, in normal numbers."""
        return self.dim * (2 if self.df else 1) + (0 if self.root is None else self.root.nnz / 16)

    def tails(self, count: int, rng: np.random.Generator) -> Array:
        """Plain draws, each as the mass of its nearer tail; below 0 for the lower tail."""
        z = rng.normal(size=(self.dim - bool(self.df), count))
        z = (z if self.root is None else self.root @ z).T
        if not self.df:
            return np.asarray(np.copysign(special.ndtr(-np.abs(z)), z))
        t = z / np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)
        return np.asarray(np.copysign(special.stdtr(self.df, -np.abs(t)), t))


def _root(size: int, correlation: Any) -> Any:
    given = correlation.toarray() if sparse.issparse(correlation) else correlation
    matrix = _validation.floats("correlation", given)
    if matrix.shape not in ((), (size, size)):
        raise ValueError(
            f"correlation must be one number for all pairs, or a matrix of shape {(size, size)} as"
            f" there are {size} marginals; got shape {matrix.shape}."
        )
    common = float(matrix.flat[min(1, matrix.size - 1)])
    if not matrix.ndim and not -1 / max(size - 1, 1) <= common <= 1:
        raise ValueError(
            f"correlation, for all pairs of {size} inputs, must be from"
            f" {-1 / max(size - 1, 1):.3g} to 1; got {common:g}."
        )
    if matrix.ndim:
        _check_matrix(matrix)
    if size == 1:
        return None
    if common >= 0 and (not matrix.ndim or ((matrix == common) | np.eye(size, dtype=bool)).all()):
        if not common:
            return None
        own = sparse.eye_array(size) * (1 - common) ** 0.5
        return sparse.hstack([own, sparse.csr_array(np.full((size, 1), common**0.5))], format="csr")
    if size > MAX_MATRIX:
        raise ValueError(
            f"correlation may join up to {MAX_MATRIX:,} inputs, unless it is one number of at least"
            f" 0; there are {size:,}. Take independent factors as inputs, and combine them in `of`."
        )
    matrix = matrix if matrix.ndim else np.full((size, size), common)
    np.fill_diagonal(matrix, 1.0)
    return _symmetric_root(matrix.tobytes(), size)


def _check_matrix(matrix: Array) -> None:
    if np.abs(np.diag(matrix) - 1).max() > 1e-6 or np.abs(matrix).max() > 1 + 1e-6:
        raise ValueError(
            "correlation must have 1 on its diagonal, and no entry beyond 1 in size; got"
            f" {shown(matrix)}. Divide a covariance matrix by the standard deviations."
        )
    if np.abs(matrix - matrix.T).max() > 1e-6:
        raise ValueError("correlation must be symmetric. Fill in both of its triangles.")


@functools.lru_cache(maxsize=2)
def _symmetric_root(entries: bytes, size: int) -> Any:
    """Unlike Cholesky's, it keeps each independent score closest to its own input."""
    variances, axes = np.linalg.eigh(np.frombuffer(entries).reshape(size, size))
    if variances[0] < -_ROUNDING * variances[-1]:
        raise ValueError(
            f"correlation has the eigenvalue {variances[0]:.3g}, so no inputs can be correlated in"
            " that way. Check its entries, or take the nearest positive semidefinite matrix."
        )
    variances[variances < 1e-14 * variances[-1]] = 0
    root = (axes * np.sqrt(variances)) @ axes.T
    root[np.abs(root) < 1e-12] = 0
    return sparse.csr_array(root / np.linalg.norm(root, axis=1, keepdims=True))
