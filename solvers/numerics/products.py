"""The two products with H on which the methods spend most of their time.

They take two rows at a time, which is a third faster than the link's own `combine` and `adjoint`. Those keep their
order of summation, because an env's episodes must repeat to the last bit.
"""

import numpy as np

from risgym.checks import Array
from risgym.jit import inner


@inner
def forward(offset: Array, H: Array, x: Array, out: Array) -> None:
    """out <- offset + H x."""
    for pair in range((len(H) + 1) // 2):
        i, j = np.uintp(2 * pair), np.uintp(min(2 * pair + 1, len(H) - 1))
        real_i, imag_i, real_j, imag_j = offset[i].real, offset[i].imag, offset[j].real, offset[j].imag
        for n in range(H.shape[1]):
            upper, lower = H[i, n] * x[n], H[j, n] * x[n]
            real_i, imag_i = real_i + upper.real, imag_i + upper.imag
            real_j, imag_j = real_j + lower.real, imag_j + lower.imag
        out[i], out[j] = complex(real_i, imag_i), complex(real_j, imag_j)


@inner
def backward(H: Array, v: Array, out: Array) -> None:
    """out <- H^H v."""
    for n in range(H.shape[1]):
        out[n] = 0
    for pair in range((len(H) + 1) // 2):
        i, j = np.uintp(2 * pair), np.uintp(min(2 * pair + 1, len(H) - 1))
        upper, lower = v[i], v[j] if j > i else 0j
        for n in range(H.shape[1]):
            out[n] += H[i, n].conjugate() * upper + H[j, n].conjugate() * lower
