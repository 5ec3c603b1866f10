import math

import cvxopt
import numpy as np
import pytest
from cvxopt import misc

from sosctrl.algebra.polynomials import ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.sos.posing import at_most
from sosctrl.sos.program import PutinarProblem
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.shape import Shape
from sosctrl.sos.solver.cones import update_scaling
from sosctrl.sos.solver.kkt import StructuredKkt
from sosctrl.sos.terms import Terms

RING = ring_of(2)
a, b = RING.gens


def program():
    """With Gram matrices of orders 21, 15 and 1, and more rows than a triangular solve takes at once."""
    disc = domain_of(RING, Relations((1 - a**2 - b**2,)))
    above = Putinar(a**3 - a * b, -Terms.of(RING.one), 1, disc, Shape.of(2, 5, [((0, 1), 5)]))
    return PutinarProblem([above, at_most(RING, np.ones(1))])


def test_the_stacked_update_of_the_scaling_agrees_with_cvxopts_own():
    random, sizes = np.random.default_rng(0), [2, 3, 3, 5]
    dims = {"l": 2, "q": [], "s": sizes}

    def inside():
        factors = [random.normal(size=(n, 2 * n)) for n in sizes]
        return np.concatenate([random.uniform(1, 2, 2), *((f @ f.T).ravel() for f in factors)])

    old, found = [inside(), inside()], []
    new = [inside() + 0.1 * random.uniform(size=len(old[0])) for _ in old]  # factors need not be symmetric
    for update in (update_scaling, misc.update_scaling):
        spectrum = cvxopt.matrix(0.0, (2 + sum(sizes), 1))
        scaling = misc.compute_scaling(*map(cvxopt.matrix, old), spectrum, dims)
        update(scaling, spectrum, *map(cvxopt.matrix, new))
        squares = [r * r.T for r in scaling["r"] + scaling["rti"]]  # the signs of r's columns are free
        products = [r.T * inverse for r, inverse in zip(scaling["r"], scaling["rti"])]
        found.append(np.concatenate([np.ravel(m) for m in (spectrum, scaling["d"], *squares, *products)]))
    assert found[0] == pytest.approx(found[1], abs=1e-9)


def test_a_solve_leaves_cvxopt_as_it_was():
    assert program().maximise(np.ones(1), penalty=0).status == "optimal"
    assert misc.update_scaling.__module__ == "cvxopt.misc"


def test_the_step_of_each_gram_matrix_is_that_of_its_cone_despite_rounding():
    sdp, random = program().sdp, np.random.default_rng(0)
    kkt = StructuredKkt(sdp, math.inf)
    roots = [
        np.linalg.qr(random.normal(size=(n, n)))[0] * np.logspace(0, -1.5, n) for n in kkt.cones.dims["s"]
    ]
    scaling = {"d": cvxopt.matrix(2.0, (kkt.cones.dims["l"], 1)), "r": list(map(cvxopt.matrix, roots))}
    right = random.normal(size=sdp.rows)
    x, z = (cvxopt.matrix(0.0, (n, 1)) for n in (1 + len(sdp.trace), len(kkt.cones.spread)))
    kkt(scaling)(x, cvxopt.matrix(right), z)
    w, q = np.split(np.ravel(x), [1])
    assert sdp.free_matrix @ w + sdp.gram_matrix @ q == pytest.approx(right, abs=1e-3)
    r = roots[-1]
    scaled, gram = (whole[-r.size :].reshape(r.shape) for whole in (np.ravel(z), kkt.cones.unpacked(q)))
    assert (scaled == scaled.T).all()
    assert gram == pytest.approx(-r @ scaled @ r.T, abs=1e-6)
