"""What a user would write without risgym's solvers, each written to be fast. They serve `bench` and the tests."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from risgym import Element, Link, MultiUserLink, PracticalElement
from risgym.checks import Array


def loss_and_gradient(link: Link) -> Callable[[Array], tuple[float, Array]]:
    """Minus the SE of one channel and its exact gradient in the phases, in plain NumPy.

    This restates the model on purpose: it is the independent check on the compiled solvers.
    """
    h_d, H, adjoint, reflect = link.h_d, link.H, link.H.conj().T.copy(), _reflection(link.element)
    rho, rho_u, sigma2 = link.rho, link.rho_u, float(link.sigma2)

    def function(theta: Array) -> tuple[float, Array]:
        x, slope = reflect(theta)
        h = h_d + H @ x
        power = h.real**2 + h.imag**2
        xi = rho * power + sigma2
        q = (power / xi).sum()
        by_q = 2 * sigma2 / (np.log(2) * (1 + rho_u * q) * (1 + (1 + rho_u) * q))
        return -np.log2(1 + q / (1 + rho_u * q)), -by_q * ((adjoint @ (h / xi**2)).conj() * slope).real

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


def joint_loss_and_gradient(users: MultiUserLink) -> Callable[[Array], tuple[float, Array]]:
    """Minus the weighted sum SE of one channel and its exact gradient, in the phases and then W (M, K) as reals."""
    K, M, N = users.H.shape
    h_d, H, adjoint = users.h_d.ravel(), users.H.reshape(-1, N), users.H.reshape(-1, N).conj().T.copy()
    rho, rho_u, sigma2, weights = users.rho, users.rho_u, float(users.sigma2), users.weights / np.log(2)
    reflect, eye = _reflection(users.element), np.eye(K)

    def function(variables: Array) -> tuple[float, Array]:
        (x, slope), W = reflect(variables[:N]), variables[N:].view(complex).reshape(M, K)
        h = (h_d + H @ x).reshape(K, M)
        Z, power, floor = h.conj() @ W, (W.real**2 + W.imag**2).sum(axis=1), rho * (h.real**2 + h.imag**2) + sigma2
        S = Z.real**2 + Z.imag**2
        total = (1 + rho_u) * S.sum(axis=1) + floor @ power
        rest = total - S.diagonal()
        by_total, by_signal = weights * (1 / total - 1 / rest), weights / rest
        by_Z = ((1 + rho_u) * by_total[:, None] + eye * by_signal) * Z
        by_h = by_Z.conj() @ W.T + rho * by_total[:, None] * power * h
        by_W = h.T @ by_Z + (by_total @ floor)[:, None] * W
        by_theta = ((adjoint @ by_h.ravel()).conj() * slope).real
        return weights @ np.log(rest / total), -2 * np.concatenate([by_theta, by_W.ravel().view(float)])

    return function


def joint_lbfgs(users: MultiUserLink) -> Array:
    """SciPy's L-BFGS-B on the phases and W of one channel, from the peak phase and regularised zero forcing.

    W starts at the size that makes the search quickest. Returns the phases.
    """
    theta = np.full(users.n_elements, users.element.peak_phase)
    W = users.precoder(theta, "rzf") * np.sqrt(len(theta)) / 2
    start = np.concatenate([theta, W.ravel().view(float)])
    return minimize(joint_loss_and_gradient(users), start, jac=True, method="L-BFGS-B").x[: len(theta)]


def _reflection(element: Element) -> Callable[[Array], tuple[Array, Array]]:
    """The coefficients at given phases, and their derivatives."""
    if not isinstance(element, PracticalElement):
        raise ValueError("the gradient in the phases is written for a PracticalElement")
    span, gamma, back = 1 - element.alpha_min, element.gamma, np.exp(-1j * element.phi)

    def function(theta: Array) -> tuple[Array, Array]:
        unit = np.exp(1j * theta)
        shifted = unit * back
        level = np.maximum((shifted.imag + 1) / 2, 1e-300)
        rise = span * level ** (gamma - 1)
        alpha = rise * level + element.alpha_min
        return alpha * unit, ((gamma / 2) * rise * shifted.real + 1j * alpha) * unit

    return function
