"""The Kalman filter of the learned policies, on arrays or tensors, real or complex.

Rows z with a white prior give readings y = z . v + noise. A member's rows see the same settings v, and so share one
covariance. That is kept as P = I - sum of g^H g over the past `gains` g (B, t, D), whose size is linear in D.
"""

from typing import Any


def unexplained(gains: Any, rows: Any) -> Any:
    """`rows` (B, any, D) times P: the part of each that the readings leave open."""
    return rows - (rows.conj() @ gains.mT).conj() @ gains if gains.shape[1] else rows


def absorb(gains: Any, mean: Any, v: Any, y: Any, noise: Any) -> tuple[Any, Any, Any]:
    """The next gain (B, 1, D), the new mean (B, rows, D), and the innovation (B, rows), which has unit variance.

    With s^2 = v* P v + `noise`, they are g = v* P / s, mean + e g, and e = (y - mean . v) / s, for v (B, D).
    """
    v = v[:, None]
    gain = unexplained(gains, v.conj())
    scale = ((gain * v).real.sum(2).clip(min=0) + noise) ** -0.5
    gain, innovation = gain * scale[..., None], (y - (mean * v).sum(2)) * scale
    return gain, mean + innovation[..., None] * gain, innovation
