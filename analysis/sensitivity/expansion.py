"""A sparse expansion of a response in orthonormal polynomials, whose squares are its variances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from desim.experiments.ranging import shares_of
from desim.problem.space import Space
from desim.types import Array

Term: TypeAlias = tuple[tuple[int, int], ...]
"""The variables of a product, each with its degree."""

_DEGREE = 12
_FIRST_PAIRS = 2  # The degree to which every pair of variables is tried from the start.
_NEXT = 4  # The same, of a variable that joins a term which has been taken.
_MOST_LEVELS = 200  # A whole number with more values is as a real one.
_RUNS_FOR_EACH = 3  # Of the terms.
_ROUNDING = 1e-10


class Basis:
    """For each variable, polynomials that are orthonormal under its even distribution."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._tables: dict[int, Array] = {}
        for variable in np.flatnonzero(space.whole & ~space.logarithmic).tolist():
            levels = int(space.upper[variable] - space.lower[variable]) + 1
            if levels > _MOST_LEVELS:
                continue
            degree = levels - 1 if space.categorical[variable] else min(levels - 1, _DEGREE)
            plain = np.polynomial.legendre.legvander(np.linspace(-1, 1, levels), degree)
            self._tables[variable] = np.linalg.qr(plain)[0] * math.sqrt(levels)

    def at(self, points: Array) -> list[Array]:
        """Return for each variable a row for each point, and a column for each degree."""
        space, found = self._space, []
        for variable, shares in enumerate(shares_of(space, points).T):
            if variable in self._tables:
                level = (points[:, variable] - space.lower[variable]).astype(int)
                found.append(self._tables[variable][level])
            else:
                degree = _DEGREE if space.lower[variable] < space.upper[variable] else 0
                plain = np.polynomial.legendre.legvander(2 * shares - 1, degree)
                found.append(plain * np.sqrt(2 * np.arange(degree + 1) + 1))
        return found


@dataclass(frozen=True, eq=False)
class Expansion:
    """The terms that stand out of the noise (Blatman and Sudret 2010).

    Args:
        variances: of each term's part of the response, with that of its noise taken off.
        residual: the variance that the terms leave.
    """

    mean: float
    terms: list[Term]
    coefficients: Array
    variances: Array
    residual: float

    @classmethod
    def fit(cls, tables: list[Array], values: Array, blocks: Array) -> Expansion:
        """Take terms by forward selection. The runs of one block share a level of noise."""
        sizes = np.bincount(blocks)

        def centred(column: Array) -> Array:
            return np.asarray(column - (np.bincount(blocks, column) / np.maximum(sizes, 1))[blocks])

        def columns(terms: list[Term]) -> Array:
            return np.reshape([centred(_column(tables, each)) for each in terms], (-1, len(values)))

        left, freedom = centred(values), len(values) - np.count_nonzero(sizes)
        floor = _ROUNDING * (left @ left)
        terms = _first_terms(tables)
        rows, axes = columns(terms), np.zeros((0, len(values)))
        taken: list[Term] = []
        while _RUNS_FOR_EACH * len(taken) < freedom and left @ left > floor:
            lengths = np.einsum("ij,ij->i", rows, rows)
            gains = (rows @ left) ** 2 / np.maximum(lengths, _ROUNDING * len(values))
            best = int(gains.argmax())
            # Of so many candidates, the best that is only noise reaches about this.
            if gains[best] * (freedom - len(taken)) < 2 * math.log(len(terms) + 1) * (left @ left):
                break
            axis = rows[best] / math.sqrt(lengths[best])
            left = left - (axis @ left) * axis
            rows -= np.outer(rows @ axis, axis)
            axes = np.vstack([axes, axis])
            taken.append(terms[best])
            known = set(terms)
            more = [each for each in _grown(terms[best], tables) if each not in known]
            added = columns(more)
            terms, rows = terms + more, np.vstack([rows, added - added @ axes.T @ axes])
        solver = np.linalg.pinv(columns(taken).T)
        coefficients = solver @ centred(values)
        residual = float(left @ left / max(freedom - len(taken), 1))
        variances = np.maximum(coefficients**2 - residual * (solver**2).sum(axis=1), 0)
        fitted = sum(c * _column(tables, term) for c, term in zip(coefficients, taken, strict=True))
        return cls(float(np.mean(values - fitted)), taken, coefficients, variances, residual)

    def share(self, variables: list[int]) -> float:
        """Return the share of the variance in all the terms that have any of these variables."""
        has = [any(variable in variables for variable, _ in term) for term in self.terms]
        return float(self.variances[has].sum() / (self.variances.sum() or 1))

    def effect(self, variable: int, table: Array) -> Array:
        """Return the mean over the other variables, at each row of this one's table."""
        curve = np.full(len(table), self.mean)
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            if [each for each, _ in term] == [variable]:
                curve += coefficient * table[:, term[0][1]]
        return curve


def _column(tables: list[Array], term: Term) -> Array:
    return np.asarray(np.prod([tables[variable][:, degree] for variable, degree in term], axis=0))


def _degrees(table: Array, most: int) -> range:
    return range(1, min(table.shape[1], most + 1))


def _first_terms(tables: list[Array]) -> list[Term]:
    terms: list[Term] = [
        ((v, d),) for v, table in enumerate(tables) for d in range(1, table.shape[1])
    ]
    for first, second in combinations(range(len(tables)), 2):
        degrees = product(
            _degrees(tables[first], _FIRST_PAIRS), _degrees(tables[second], _FIRST_PAIRS)
        )
        terms += [((first, a), (second, b)) for a, b in degrees]
    return terms


def _grown(term: Term, tables: list[Array]) -> list[Term]:
    """The terms with one variable more, or with a higher degree in one."""
    own, grown = dict(term), []
    for variable, table in enumerate(tables):
        for step in range(1, 1 + (_FIRST_PAIRS if variable in own else _NEXT)):
            if (degree := own.get(variable, 0) + step) < table.shape[1]:
                grown.append(tuple(sorted((own | {variable: degree}).items())))
    return grown
