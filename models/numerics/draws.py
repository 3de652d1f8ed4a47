"""Random draws for compiled searches. Each takes one number from Numba's generator for this thread."""

import numpy as np

from .compiled import compiled_part


@compiled_part
def random_below(count: int) -> int:
    return int(np.random.random() * count)


@compiled_part
def one_in(count: int) -> bool:
    return random_below(count) == 0


@compiled_part
def log_uniform() -> float:
    """ln U, for U uniform on (0, 1). Annealing accepts a rise of less than −temperature · ln U."""
    return float(np.log(np.random.random() + 1e-300))
