import numpy as np
import pytest
from scipy import sparse

from sosctrl.sos.solver.fronts import fronts_of
from sosctrl.sos.solver.sdp import slices


def chained(seed, links=12, width=5):
    """Blocks of rows that each touch the columns of one link and some of the next."""
    random = np.random.default_rng(seed)
    matrix = np.zeros((links * 9, links * width))
    for link, rows in enumerate(slices([9] * links)):
        part = matrix[rows, link * width : (link + 1) * width + 3]
        part[:] = random.normal(size=part.shape)
    return matrix[:, random.permutation(links * width)], slices([9] * links)


@pytest.mark.parametrize("method", ["cholesky", "qr"])
def test_a_chain_is_solved_in_fronts_that_do_not_grow_with_it(method):
    matrix, rows = chained(0)
    fronts, blocks = fronts_of(sparse.csr_array(matrix), rows)
    right = np.arange(float(matrix.shape[1]))
    getattr(fronts, method)(blocks)
    assert fronts.solve(right) == pytest.approx(np.linalg.solve(matrix.T @ matrix, right))
    assert max(len(front.columns) for front in fronts.fronts) == 8


@pytest.mark.parametrize("method", ["cholesky", "qr"])
def test_blocks_that_touch_all_most_or_few_of_the_columns_share_a_front(method):
    matrix, right = np.random.default_rng(0).normal(size=(24, 10)), np.arange(10.0)
    matrix[:6, 2:] = matrix[6:12, [1, 4]] = matrix[12:18, 7] = 0
    fronts, blocks = fronts_of(sparse.csr_array(matrix), slices([6] * 4))
    assert [block.shape[1] for block in blocks] == [2, 10, 10, 10]
    getattr(fronts, method)(blocks)
    assert fronts.solve(right) == pytest.approx(np.linalg.solve(matrix.T @ matrix, right))


@pytest.mark.parametrize("seed", range(3))
def test_independent_columns_span_the_rest(seed):
    matrix, rows = chained(seed)
    matrix = np.column_stack([matrix[:, 3] + matrix[:, 40], matrix, matrix[:, 7]])
    matrix /= np.linalg.norm(matrix, axis=0)
    fronts, blocks = fronts_of(sparse.csr_array(matrix), rows)
    kept = fronts.independent(blocks)
    assert len(kept) == np.linalg.matrix_rank(matrix[:, kept]) == 60
