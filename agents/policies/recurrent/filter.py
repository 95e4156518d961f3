"""The state of the recurrent search's Kalman filter."""

from typing import NamedTuple

import torch
from torch import Tensor

from agents.policies import kalman
from agents.policies.memory.base import TINY
from risgym.tensors import squared

_KEPT = 64  # readings that the covariance remembers


class Filter(NamedTuple):
    """Each of a member's K users has M rows. They see the same settings, and so share one covariance."""

    gains: Tensor  # (B, t, D) as in `agents.policies.kalman`
    mean: Tensor  # (B, K, M, D)
    energy: Tensor  # (B, K, M, M) the sum of the innovations' outer products

    @classmethod
    def empty(cls, y: Tensor, size: int) -> "Filter":
        """Before any reading like y (B, K, M), of rows of this `size`."""
        return cls(y.new_zeros(len(y), 0, size), y.new_zeros(*y.shape, size), y.new_zeros(*y.shape, y.shape[2]))

    def absorb(self, v: Tensor, y: Tensor, noise: Tensor, fade: float) -> tuple["Filter", Tensor]:
        """The filter after the rows have kept the share `fade` and given y through v (B, D), and the innovation."""
        old = self._replace(gains=self.gains[:, 1 - _KEPT :])
        if fade < 1:
            old = Filter(old.gains * fade, old.mean * fade, old.energy * fade**2)
        gain, mean, innovation = kalman.absorb(old.gains, old.mean.flatten(1, 2), v, y.flatten(1), noise)
        innovation = innovation.reshape(y.shape)
        energy = old.energy + innovation[..., None] * innovation[..., None, :].conj()
        return Filter(torch.cat([old.gains, gain], 1), mean.reshape(old.mean.shape), energy), innovation

    def along_beam(self) -> tuple[Tensor, Tensor]:
        """Each user's row (B, K, D) and energy (B, K, 1) along the mix of its M rows that has most of the energy."""
        if self.mean.shape[2] == 1:
            return self.mean[:, :, 0], self.energy[:, :, 0].real + TINY
        with torch.no_grad():  # two squarings, and then the column of the largest entry
            powers = self.energy.diagonal(dim1=2, dim2=3).real
            beams = torch.linalg.matrix_power(self.energy / (powers.sum(dim=2)[..., None, None] + TINY), 4)
            beam = beams.take_along_dim(powers.argmax(dim=2)[..., None, None], dim=2)
            beam = beam * (squared(beam).sum(dim=3, keepdim=True) + TINY).rsqrt()
        return (beam @ self.mean)[:, :, 0], (beam @ self.energy @ beam.mH)[:, :, 0].real + TINY
