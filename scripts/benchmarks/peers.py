"""What a user would write without risgym's solvers, each written to be fast. They serve `bench` and the tests."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from risgym import Link, PracticalElement
from risgym.checks import Array


def loss_and_gradient(link: Link) -> Callable[[Array], tuple[float, Array]]:
    """Minus the SE of one channel and its exact gradient in the phases, in plain NumPy.

    This restates the model on purpose: it is the independent check on the compiled solvers.
    """
    element = link.element
    if not isinstance(element, PracticalElement):
        raise ValueError("the gradient in the phases is written for a PracticalElement")
    h_d, H, adjoint, rho, rho_u, sigma2 = (
        link.h_d,
        link.H,
        link.H.conj().T.copy(),
        link.rho,
        link.rho_u,
        float(link.sigma2),
    )
    span, gamma, back = 1 - element.alpha_min, element.gamma, np.exp(-1j * element.phi)

    def function(theta: Array) -> tuple[float, Array]:
        unit = np.exp(1j * theta)
        shifted = unit * back
        level = np.maximum((shifted.imag + 1) / 2, 1e-300)
        rise = span * level ** (gamma - 1)
        alpha = rise * level + element.alpha_min
        h = h_d + H @ (alpha * unit)
        power = h.real**2 + h.imag**2
        xi = rho * power + sigma2
        q = (power / xi).sum()
        along = (adjoint @ (h / xi**2)) * unit.conj()
        slope = 2 * sigma2 / (np.log(2) * (1 + rho_u * q) * (1 + (1 + rho_u) * q))
        return -np.log2(1 + q / (1 + rho_u * q)), -slope * (
            along.real * (gamma / 2) * rise * shifted.real + along.imag * alpha
        )

    return function


def lbfgs(link: Link, start: Array | None = None, **options: float) -> Array:
    """SciPy's L-BFGS-B on one channel, from the peak phase unless `start` is given."""
    start = np.full(link.n_elements, link.element.peak_phase) if start is None else start
    return minimize(loss_and_gradient(link), start, jac=True, method="L-BFGS-B", options=options).x


def conjugate_gradient(link: Link) -> Array:
    """Pymanopt's conjugate gradient on the complex circle, for one channel with an ideal element."""
    import pymanopt

    manifold = pymanopt.manifolds.ComplexCircle(link.n_elements)
    h_d, H, adjoint, rho, sigma2 = link.h_d, link.H, link.H.conj().T.copy(), link.rho, float(link.sigma2)

    @pymanopt.function.numpy(manifold)
    def cost(x: Array) -> float:
        power = np.abs(h_d + H @ x) ** 2
        return -np.log((power / (rho * power + sigma2)).sum())

    @pymanopt.function.numpy(manifold)
    def gradient(x: Array) -> Array:
        h = h_d + H @ x
        power = np.abs(h) ** 2
        xi = rho * power + sigma2
        return -2 * sigma2 / (power / xi).sum() * (adjoint @ (h / xi**2))

    optimiser = pymanopt.optimizers.ConjugateGradient(verbosity=0, min_gradient_norm=1e-4)
    start = np.full(link.n_elements, np.exp(1j * link.element.peak_phase))
    return np.angle(
        optimiser.run(pymanopt.Problem(manifold, cost, euclidean_gradient=gradient), initial_point=start).point
    )


def relaxation(link: Link) -> Array:
    """CVXPY's semidefinite relaxation of the channel power, then the best of 100 Gaussian roundings by true SE."""
    import cvxpy

    P = np.column_stack([link.H, link.h_d])
    R = P.conj().T @ P
    V = cvxpy.Variable(R.shape, hermitian=True)
    objective = cvxpy.Maximize(cvxpy.real(cvxpy.sum(cvxpy.multiply(R.T / np.trace(R).real, V))))
    cvxpy.Problem(objective, [V >> 0, cvxpy.diag(V) == 1]).solve(solver="SCS")
    values, vectors = np.linalg.eigh(np.asarray(V.value))
    draws = np.random.default_rng(0).standard_normal((100, 2 * len(R))).view(complex)
    v = draws @ (vectors * np.sqrt(values.clip(0))).T
    candidates = np.angle(v[:, :-1] / v[:, -1:])
    return candidates[link.spectral_efficiency(candidates).argmax()]
