import itertools

import numpy as np
import pytest

from sosctrl.algebra.polynomials import ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.sos.basis import Basis, positions
from sosctrl.sos.program import PutinarProblem
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.sparsity import gram_basis, holding, unknown_basis
from sosctrl.sos.terms import Terms

RING = ring_of(3)
x, y, u = RING.gens


def members(basis):
    return set(map(tuple, basis.exponents().tolist()))


@pytest.mark.parametrize("seed", range(5))
def test_a_multiplier_gets_a_largest_subset_that_fits(seed):
    basis = Basis(np.random.default_rng(seed).integers(0, 4, (4, 3)))
    room = {tuple(np.add(a, b)) for a, b in itertools.product(members(basis), repeat=2)}
    assert members(basis.doubled()) == room
    for weight in (1 - x**2, x * y - u, y**3 + x):

        def fits(subset, weight=weight):
            return all(tuple(np.add(a, b) + c) in room for a in subset for b in subset for c in weight)

        chosen = members(basis.less(weight, halved=True))
        assert fits(chosen) and not any(fits(chosen | {other}) for other in members(basis) - chosen)


def test_bases_follow_the_rates():
    rates = {0: -x * y, 1: u - y}
    gram = gram_basis(rates, [u**2])
    assert members(gram) == {(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0)}
    assert members(unknown_basis(gram, rates)) == {(i, j, 0) for i in range(3) for j in range(3 - i)}
    assert unknown_basis(gram_basis(rates, level=2), rates).holds(np.array([[4, 0, 0], [0, 4, 0]])).all()


def test_a_sparse_basis_proves_a_minimum_over_thirty_variables():
    ring = ring_of(30)
    objective = sum(z**2 - z for z in ring.gens) + (ring.gens[0] * ring.gens[1] - ring(1) / 4) ** 2
    domain, basis = domain_of(ring, Relations()), holding(Basis.linear(30, []), [objective])
    problem = PutinarProblem([Putinar(objective, -Terms.of(ring.one), 1, domain, basis)])
    outcome = problem.maximise(np.ones(1), penalty=0)
    assert basis.count() == 32 and outcome.unknowns[0] == pytest.approx(-7.5, abs=1e-4)
    assert outcome.proofs[0].residual_bound(objective + ring(15) / 2, domain) < 1e-4


def test_positions_among_many_variables():
    among = 9 * np.eye(40, dtype=np.int16)
    assert positions(among[::-1], among).tolist() == list(range(39, -1, -1))
    with pytest.raises(KeyError):
        positions(among[:1] + 1, among)
