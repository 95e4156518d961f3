"""The recurrent policy where the channel is hidden: a GRU that steers a differentiable Bayesian search.

A user's channel along its strongest beam is a row p, and a setting v = [x; 1] measures p v. The policy takes p for one
of a bank of learned *atoms*, times an unknown amplitude, plus a white remainder. A Kalman filter follows the remainder,
and its statistics also give each atom's evidence. The GRU decides how far to trust that evidence, and where to look.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.policies.memory.feedback import amplitude
from agents.policies.memory.regression import drift_of
from agents.policies.recurrent.acting import Acting
from risgym import Task
from risgym.checks import Array
from risgym.links.kernels import abs2
from risgym.tensors import as_complex, as_pairs
from solvers.policies.estimators.statistics import antenna_basis, dagger

_SHOWN_BEAMS = 4  # whose pilots the GRU sees
_KEPT = 64  # readings that the covariance remembers
_OVERSAMPLING = 3  # of the directions from which the first atoms are picked
_EVIDENCE = (2.0, 0.0, -0.5, 0.0, 0.0)  # the first weights of an atom's five statistics
_TINY = 1e-12


class State(NamedTuple):
    """What is carried from step to step. Rows run over the users of each member."""

    steps: int
    bank: Tensor  # (2 D, 2 A) the atoms as one real matrix, made once an episode
    hidden: Tensor  # (B K, width)
    gains: Tensor  # (B, t, D) the filter's covariance is I - sum g g^H
    mean: Tensor  # (B K, M, D) its estimate of each beam's row
    energy: Tensor  # (B K, M, M) the sum of the innovations' outer products
    probed: Tensor  # (B, A) how strongly each atom would have shown in the readings
    pilots: tuple[Tensor, ...]  # the first and the last


class Search(Acting):
    """For pilots and feedback. Its weights are tied to the sizes, and `prepare` sets where they start."""

    basis: Tensor
    unit: Tensor

    def __init__(self, task: Task, width: int, atoms: int) -> None:
        super().__init__(task)
        self._piloted, n = task.observation == "pilots", task.n_elements
        self._users, beams = task.sizes[:2] if self._piloted else (1, 1)
        self._fade, self._shown = math.sqrt(1 - drift_of(task)), min(beams, _SHOWN_BEAMS)
        count = min(atoms, math.prod(_grid(task)))
        self.register_buffer("basis", torch.zeros(beams, 2 * beams))
        self.register_buffer("unit", torch.ones(()))
        self.atoms, self.odds = nn.Parameter(torch.zeros(count, 2 * (n + 1))), nn.Parameter(torch.zeros(count))
        self.logs = nn.Parameter(torch.zeros(4))  # of factors on the direct path, the noise and both priors
        self.cell = nn.GRUCell(7 * self._shown + 6, width)
        self.weigh, self.read = nn.Linear(width, len(_EVIDENCE) + count), nn.Linear(count, width)
        self.others = nn.Linear(width, width) if self._users > 1 else None
        self.head = nn.Sequential(nn.Linear(width, 2 * width), nn.SiLU())
        self.free, self.gates = nn.Linear(2 * width, 4 * (n + 1)), nn.Linear(2 * width, 12)
        with torch.no_grad():
            self.read.weight.normal_(0, 0.5)
            for layer in (self.weigh, self.gates):
                layer.weight *= 0.1
                layer.bias.zero_()
            self.weigh.bias[: len(_EVIDENCE)], self.gates.bias[0] = torch.tensor(_EVIDENCE), 1

    @torch.no_grad()
    def prepare(self, channels: Array) -> None:
        """Start from training channels (T, M, D): their strongest beams, their power, and their usual directions."""
        task = self.task
        snr_db = np.mean(task.snr_db if task.pilot_snr_db is None else task.pilot_snr_db)
        power, basis = antenna_basis(channels)
        strongest = np.linalg.eigh(channels @ dagger(channels))[1][..., -1:]
        rows = (dagger(strongest) @ channels)[:, 0]
        self.unit.fill_(math.sqrt(max(np.median(abs2(rows).sum(axis=1)) * 10 ** (snr_db / 10), _TINY)))
        if self._piloted:
            self.basis.copy_(torch.from_numpy(as_pairs(basis.conj() * (power.clip(0) / (power[0] or 1)) ** 0.25)))
        grid = _grid(task)
        peaks = abs2(np.fft.fft2(rows[:, :-1].reshape(-1, *task.surface), grid)).reshape(len(rows), -1).argmax(axis=1)
        counts = np.bincount(peaks, minlength=math.prod(grid))
        usual = np.argsort(-counts, kind="stable")[: len(self.odds)]
        places = np.indices(task.surface).reshape(2, -1) - (np.array(task.surface)[:, None] - 1) / 2
        waves = np.exp(2j * np.pi * ((np.transpose(np.unravel_index(usual, grid)) / grid + 0.5) % 1 - 0.5) @ places)
        self.atoms[:, :-2] = torch.from_numpy(as_pairs(waves)) * _ATOM
        self.odds.copy_(torch.from_numpy(np.log(counts[usual] + 0.3)) * _ATOM)

    def forward(self, observation: Tensor, state: State | None) -> tuple[Tensor, State]:
        parts, users = self.task.decode(observation), self._users
        direct, noise, atom_prior, lean = self.logs.mul(3).exp()
        v = torch.cat([parts["coefficients"] / self.task.peak_phasor, direct.expand(len(observation), 1)], dim=1)
        v = v / math.sqrt(v.shape[1])
        if self._piloted:
            y = parts["pilot"].reshape(-1, len(self.basis)) @ as_complex(self.basis) / self.unit
        else:
            y = amplitude(parts["se"], self.task)[:, None] / self.unit
        state, surprise = self._absorb(state or self._begin(v, y), v, y, noise * (self.unit**-2 + 0.01))
        row, energy = _along_beam(state.mean, state.energy)
        gain = state.gains[:, -1]
        if not self._piloted:
            row, gain = as_complex(row), as_complex(gain)

        hidden = self.cell(self._facts(state, y, surprise, energy), state.hidden)
        response, match = (as_pairs(torch.cat([gain, row])) @ state.bank).split([len(gain), len(row)])
        probed = state.probed * self._fade**2 + _powers(response)
        doubt = probed.repeat_interleave(users, dim=0) + 1 / atom_prior
        root = self._posterior(hidden, _powers(match) / doubt, doubt, energy)
        share = (root.square() / doubt)[:, None] * match.unflatten(1, (2, -1))
        wave = as_complex(share.flatten(1) @ state.bank.T)
        hidden = hidden + self.read(root).tanh()
        if self.others is not None:
            shared = self.others(hidden.unflatten(0, (-1, users)).mean(dim=1)).tanh()
            hidden = hidden + shared.repeat_interleave(users, dim=0)

        features = self.head(hidden)
        gates, (free, probe) = as_complex(self.gates(features))[..., None], as_complex(self.free(features)).chunk(2, 1)
        estimate = row + self._unexplained(state.gains, wave)
        if self._piloted:  # the common phase says nothing, so it is chosen to suit the element and the last setting
            usual = torch.cat([torch.full_like(v[:, :-1], self.steering.centre / v.shape[1] ** 0.5), v[:, -1:]], 1)
            turn = (estimate * (usual + 0.05 * lean * v).repeat_interleave(users, 0)).sum(dim=1, keepdim=True)
            turn = turn.conj() * (abs2(turn) + 1e-3 * energy).rsqrt()
            estimate, wave = estimate * turn, wave * turn
        estimate, wave = _unit_power(estimate), _unit_power(wave)
        novel = self._unexplained(state.gains, probe + gates[:, 2] * estimate + gates[:, 3] * wave)
        last = v.conj().repeat_interleave(users, 0) * math.sqrt(v.shape[1])
        aim = gates[:, 0] * estimate + gates[:, 1] * wave + gates[:, 4] * last + (1 + gates[:, 5]) * free + novel
        direction = aim[:, :-1].unflatten(0, (-1, users)).sum(dim=1).conj()
        action = self.task.encode(self.phases(direction), current=self.current(parts))
        return action, state._replace(steps=state.steps + 1, hidden=hidden, probed=probed)

    def _begin(self, v: Tensor, y: Tensor) -> State:
        (rows, beams), size = y.shape, v.shape[1] * (1 if self._piloted else 2)
        atoms = self.atoms / _ATOM
        bank = torch.cat([atoms, as_pairs(1j * as_complex(atoms))]).T
        empty = [y.new_zeros(shape) for shape in ((len(v), 0, size), (rows, beams, size), (rows, beams, beams))]
        return State(0, bank, bank.new_zeros(rows, self.cell.hidden_size), *empty, bank.new_zeros(()), ())  # type: ignore[call-arg, arg-type]

    def _absorb(self, state: State, v: Tensor, y: Tensor, noise: Tensor) -> tuple[State, Tensor]:
        """The filter after one more reading, and its innovation. A reading of the amplitude is Re(p v)."""
        gains, mean, energy = state.gains[:, 1 - _KEPT :], state.mean, state.energy
        if self._fade < 1:
            gains, mean, energy = gains * self._fade, mean * self._fade, energy * self._fade**2
        back = v.conj() if self._piloted else as_pairs(v.conj())
        gain = _minus_known(gains, back[:, None])[:, 0]
        scale = ((back.conj() * gain).real.sum(dim=1, keepdim=True).relu() + noise).rsqrt()
        gain, by_member = gain * scale, (len(v), -1, y.shape[1])
        forecast = (mean.reshape(len(v), -1, back.shape[1]) * back.conj()[:, None]).sum(dim=2)
        surprise = ((y.reshape(len(v), -1) - forecast) * scale).reshape(by_member)
        mean = mean + (surprise[..., None] * gain[:, None, None]).flatten(0, 1)
        surprise = surprise.flatten(0, 1)
        energy = energy + surprise[:, :, None] * surprise[:, None].conj()
        return state._replace(
            gains=torch.cat([gains, gain[:, None]], dim=1),
            mean=mean,
            energy=energy,
            pilots=(*state.pilots[:1], *state.pilots[1:][-1:], y),
        ), surprise

    def _unexplained(self, gains: Tensor, rows: Tensor) -> Tensor:
        """The part of complex `rows` (B K, D) that the readings so far leave open."""
        if self._piloted:
            return _minus_known(gains, rows.unflatten(0, (len(gains), -1))).flatten(0, 1)
        return as_complex(_minus_known(gains, as_pairs(rows)[:, None])[:, 0])

    def _facts(self, state: State, y: Tensor, surprise: Tensor, energy: Tensor) -> Tensor:
        """What the GRU sees: the time, sizes, and the pilot turned by its own phase, the first's and the last's."""
        y, left = y[:, : self._shown] + 0j, self.task.episode_steps - state.steps
        power = abs2(y).sum(dim=1, keepdim=True)
        size = (power + _TINY).sqrt()
        squeezed = y * ((4 * size).log1p() / size)
        before = torch.stack([state.pilots[i][:, :1] for i in (0, -2 if state.steps else 0, -1)], dim=1) + 0j
        turned = squeezed[:, None] * (before.conj() * (abs2(before) + 1e-3 * power[:, None] + _TINY).rsqrt())
        time = power.new_tensor([left == 1, 1 / (1 + state.steps), left / self.task.episode_steps]).expand(len(y), -1)
        sizes = torch.cat([abs2(y), power, energy, abs2(surprise + 0j).sum(dim=1, keepdim=True)], dim=1)
        return torch.cat([as_pairs(turned.flatten(1)), (sizes + 1e-3).log() / 2, 2 * time], dim=1)

    def _posterior(self, hidden: Tensor, explained: Tensor, doubt: Tensor, energy: Tensor) -> Tensor:
        """(B K, A) the root of each atom's probability, from the energy that it `explained` and the probing."""
        weights, shift = self.weigh(hidden).split([len(_EVIDENCE), len(self.odds)], dim=1)
        share, log_doubt = (explained / energy).clip(max=1), doubt.log()
        size = (explained + 1e-3 * energy).log() - log_doubt
        w = (weights + 0).unsqueeze(2).unbind(1)
        logits = shift + self.odds / _ATOM - w[0] * (1.01 - share).log() + 4 * w[1] * share + w[2] * log_doubt
        return (0.5 * (logits + (w[3] + 0.2 * w[4] * size) * size).log_softmax(dim=1).clip(min=-40)).exp()


_ATOM = 0.3


def _grid(task: Task) -> tuple[int, ...]:
    return tuple(_OVERSAMPLING * side if side > 1 else 1 for side in task.surface)


def _minus_known(gains: Tensor, rows: Tensor) -> Tensor:
    """The filter's covariance times each of `rows` (B, any, D)."""
    return rows - (rows @ gains.mH) @ gains if gains.shape[1] else rows


def _along_beam(mean: Tensor, energy: Tensor) -> tuple[Tensor, Tensor]:
    """The estimate (B K, D) and the innovations' energy (B K, 1) along the beam that has most of that energy."""
    if mean.shape[1] == 1:
        return mean[:, 0], energy[:, 0].real + _TINY
    with torch.no_grad():
        beam = energy / (energy.diagonal(dim1=1, dim2=2).real.sum(dim=1)[:, None, None] + _TINY)
        beam = beam @ beam
        beam = (beam @ beam)[torch.arange(len(beam)), beam.diagonal(dim1=1, dim2=2).real.argmax(dim=1)][:, None]
        beam = beam * (abs2(beam).sum(dim=2, keepdim=True) + _TINY).rsqrt()
    return (beam @ mean)[:, 0], (beam @ energy @ beam.mH)[:, 0].real + _TINY


def _powers(halves: Tensor) -> Tensor:
    """|z|^2 from (rows, 2 A): the real parts, then the imaginary."""
    return halves.square().unflatten(1, (2, -1)).sum(dim=1)


def _unit_power(z: Any) -> Tensor:
    return z * (torch.view_as_real(z).square().mean(dim=(1, 2))[:, None] * 2 + _TINY).rsqrt()
