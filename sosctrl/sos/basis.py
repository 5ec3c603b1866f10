"""Any set of exponents that is closed under lowering one, as the basis of a Gram matrix or of an unknown."""

from collections.abc import Iterable
from functools import cache, cached_property, lru_cache

import numpy as np

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.sos.reuse import reused

_SMALL = 200  # members; what is worked out for such a basis is kept, since equal ones recur in every round


class Basis:
    """The given exponents, one to a row, and all below them. It serves wherever a `Shape` does."""

    def __init__(self, exponents: np.ndarray, *, closed: bool = False) -> None:
        """`closed` promises that no lower exponent is missing."""
        rows = _distinct(np.asarray(exponents, dtype=np.int16))
        self._rows = by_degree(rows if closed else _closure(rows))
        self._rows.flags.writeable = False
        self.width = self._rows.shape[1]

    @classmethod
    def linear(cls, width: int, variables: Iterable[int]) -> "Basis":
        """1 and each of the variables."""
        return cls(np.eye(width + 1, width, dtype=np.int16)[[*variables, width]], closed=True)

    @classmethod
    def powers(cls, width: int, variable: int, degree: int) -> "Basis":
        """The powers of one variable, up to the degree."""
        return cls(np.outer(np.arange(degree + 1), np.eye(1, width, variable)), closed=True)

    def exponents(self) -> np.ndarray:
        """The members, one to a row, by rising degree."""
        return self._rows

    def count(self) -> int:
        """The number of members."""
        return len(self._rows)

    @property
    def degree(self) -> int:
        return int(self._rows.sum(axis=1).max(initial=0))

    @property
    def variables(self) -> list[int]:
        return np.flatnonzero(self._rows.any(axis=0)).tolist()

    def __or__(self, other: "Basis") -> "Basis":
        return Basis(np.vstack([self._rows, other._rows]), closed=True)

    def __mul__(self, other: "Basis") -> "Basis":
        """The products of a member of each."""
        sums = np.add.outer(keys_of(self._rows), keys_of(other._rows))
        mine, theirs = np.unravel_index(np.unique(sums, return_index=True)[1], sums.shape)
        return Basis(self._rows[mine] + other._rows[theirs], closed=True)

    def doubled(self) -> "Basis":
        """The products of two members."""
        return self._doubled

    @cached_property
    def _doubled(self) -> "Basis":
        return _squared(self) if self.count() <= _SMALL else self * self

    def without(self, variables: Iterable[int]) -> "Basis":
        """The members in which none of the variables occurs."""
        return Basis(self._rows[~self._rows[:, list(variables)].any(axis=1)], closed=True)

    def holds(self, exponents: np.ndarray) -> np.ndarray:
        """For each row, whether it is a member."""
        return self._holds_keys(keys_of(exponents))

    def less(self, polynomial: Polynomial, *, halved: bool = False) -> "Basis":
        """The members whose product with the polynomial stays within this set.

        With `halved`, a largest subset S such that S·S times the polynomial stays within the doubled set.
        """
        tops = highest(support(polynomial))
        if halved:
            return _half_less(self, tuple(map(tuple, tops.tolist())))
        return Basis(self._rows[self._holds_products(keys_of(self._rows), tops)], closed=True)

    def _half_less(self, tops: np.ndarray) -> "Basis":
        """Among the members whose own square fits, choose greedily those of which each two fit together."""
        keys = keys_of(self._rows)
        room = self.doubled()
        able = np.flatnonzero(room._holds_products(keys + keys, tops))
        pairs = np.add.outer(keys[able], keys[able])
        agree = np.ones(pairs.shape, dtype=bool)
        for top in keys_of(tops):
            agree &= room._holds_keys(pairs + top)
        # Members that stay within this set come first: for a side of the box they bound every Gram entry.
        inside = self._holds_products(keys[able], (tops + 1) // 2)
        chosen = []
        allowed = np.ones(len(able), dtype=bool)
        for index in np.argsort(~inside, kind="stable"):
            if allowed[index]:
                chosen.append(able[index])
                allowed &= agree[index]
        return Basis(self._rows[chosen], closed=True)

    def _holds_products(self, keys: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """For each key, whether its product with every row of `factors` is a member."""
        return np.asarray(self._holds_keys(np.add.outer(keys, keys_of(factors))).all(axis=1))

    @cached_property
    def _sorted_keys(self) -> np.ndarray:
        return np.sort(keys_of(self._rows))

    def _holds_keys(self, keys: np.ndarray) -> np.ndarray:
        known = self._sorted_keys
        if not len(known):
            return np.zeros(keys.shape, dtype=bool)
        return known[np.searchsorted(known, keys).clip(max=len(known) - 1)] == keys

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and np.array_equal(self._rows, other._rows)

    def __hash__(self) -> int:
        return hash(self._rows.tobytes())

    def __repr__(self) -> str:
        return f"Basis({self.count()} exponents of degree at most {self.degree})"


@lru_cache(maxsize=128)
def _squared(basis: Basis) -> Basis:
    return basis * basis


@reused(128)
def _half_less(basis: Basis, tops: tuple[tuple[int, ...], ...]) -> Basis:
    return basis._half_less(np.array(tops, dtype=np.int16).reshape(len(tops), basis.width))


def support(polynomial: Polynomial) -> np.ndarray:
    """The exponents of the polynomial's terms, one to a row."""
    return np.array(list(polynomial), dtype=np.int16).reshape(len(polynomial), polynomial.ring.ngens)


def highest(exponents: np.ndarray) -> np.ndarray:
    """The rows that are not one step below another. What holds these and is closed downwards holds all."""
    return exponents[~np.isin(keys_of(exponents), keys_of(_lowered(exponents)))]


def by_degree(exponents: np.ndarray) -> np.ndarray:
    """The rows by rising degree, earlier variables first."""
    return exponents[np.lexsort([*(-exponents.T[::-1]), exponents.sum(axis=1)])]


def keys_of(exponents: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row, such that the key of a sum is the sum of the keys.

    A collision, at odds of about 1e-12 in a large program, could spoil that program but never a check.
    """
    return np.einsum(
        "ij,j->i", exponents, _multipliers(exponents.shape[1]), dtype=np.uint64, casting="unsafe"
    )


def positions(exponents: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The row of `among` that equals each row of `exponents`. Raises KeyError if one is absent."""
    keys = keys_of(among)
    wanted = keys_of(exponents)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    if (keys[found] != wanted).any():
        raise KeyError("a term lies outside the basis")
    return found


@cache
def _multipliers(width: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=width, dtype=np.uint64) | np.uint64(1)


def _distinct(exponents: np.ndarray) -> np.ndarray:
    return exponents[np.unique(keys_of(exponents), return_index=True)[1]]


def _lowered(exponents: np.ndarray) -> np.ndarray:
    """Every way of lowering one exponent of one row."""
    source, axis = np.nonzero(exponents)
    lower = exponents[source]
    lower[np.arange(len(lower)), axis] -= 1
    return lower


def _closure(exponents: np.ndarray) -> np.ndarray:
    layers = [exponents]
    while len(layers[-1]):
        layers.append(_distinct(_lowered(layers[-1])))
    return _distinct(np.vstack(layers))
