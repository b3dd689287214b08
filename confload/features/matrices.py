"""Sparse matrices that pick rows and average them."""

import numpy as np
from scipy import sparse


def incidence(index: np.ndarray, size: int) -> sparse.csr_array:
    """Return the matrix with a 1 at (i, index[i]); a negative index leaves the row empty."""
    rows = np.flatnonzero(index >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, index[rows])), shape=(len(index), size))


def row_means(matrix: sparse.sparray) -> sparse.csr_array:
    """Scale each row to sum to 1; empty rows stay empty."""
    return (sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-12)) @ matrix).tocsr()
