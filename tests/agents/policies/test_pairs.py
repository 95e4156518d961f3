import numpy as np
import torch

from agents.policies.pairs import Pair


def test_pairs_compute_as_complex_numbers_do(gaussian):
    a, b, matrix = gaussian(0, 3, 3), gaussian(1, 3, 3), gaussian(2, 3, 3)
    p, q = Pair.of(torch.from_numpy(a)), Pair.of(torch.from_numpy(b))
    cases = [
        ((p + q) * (p - q).conj() * 2, (a + b) * (a - b).conj() * 2),
        (Pair(p.dot(q), p.cross(q)), a * b.conj()),
        (p @ matrix, a @ matrix),
        (matrix @ p, matrix @ a),
        (p.unit(), np.exp(1j * p.angle().numpy())),
    ]
    for found, expected in cases:
        np.testing.assert_allclose(found.real.numpy() + 1j * found.imag.numpy(), expected)


def test_a_faint_number_keeps_its_direction_and_zero_has_none():
    unit = Pair(torch.tensor([3e-30, 0]), torch.tensor([4e-30, 0])).unit()
    np.testing.assert_allclose([unit.real.tolist(), unit.imag.tolist()], [[0.6, 0], [0.8, 0]], rtol=1e-6)
