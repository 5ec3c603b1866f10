"""A semidefinite program in the SDPA sparse format, which most solvers read."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sosctrl.sos.putinar import triangle
from sosctrl.sos.solver.sdp import Sdp


def sdpa_text(sdp: Sdp, objective: np.ndarray, penalty: float, comments: Sequence[str] = ()) -> str:
    """Maximise ⟨F_0, Y⟩ subject to ⟨F_i, Y⟩ = c_i and Y ⪰ 0.

    Y holds the Gram matrices. The format has no free variables, so a last diagonal block holds w⁺ and w⁻.
    """
    free_cost, gram_cost = sdp.costs(objective, penalty)
    gains = sparse.csc_array(-np.concatenate([gram_cost, free_cost, -free_cost])[None])
    equations = sparse.hstack([sdp.gram_matrix, sdp.free_matrix, -sdp.free_matrix])
    entries = sparse.csr_array(sparse.vstack([gains, equations])).sorted_indices().tocoo()
    split = np.arange(2 * len(free_cost))
    layouts = [*map(triangle, sdp.sizes), (split, split, np.ones(len(split)))]
    block = np.repeat(np.arange(len(layouts)), [len(layout[0]) for layout in layouts])
    row, column, factor = (np.concatenate(part)[entries.col] for part in zip(*layouts))
    table = (entries.row, block[entries.col] + 1, column + 1, row + 1, entries.data / factor)
    lines = [
        *(f"* {comment}" for comment in comments),
        str(sdp.rows),
        str(len(layouts)),
        " ".join(map(str, [*sdp.sizes, -len(split)])),
        " ".join(map(repr, sdp.constant.tolist())),
        *(" ".join(map(repr, entry)) for entry in zip(*(part.tolist() for part in table))),
    ]
    return "\n".join(lines) + "\n"
