"""The recurrent policy where the channel is hidden: a GRU that steers a differentiable Bayesian search.

A user's channel along its strongest beam is a row z in the principal components of training channels, and a setting v
measures z . v. The policy takes z for one of a bank of *atoms*, times an unknown amplitude, plus a white remainder. A
Kalman filter follows the remainder, and its statistics also give each atom's evidence. The GRU decides how far to trust
that evidence, and where to look next. Tensors are (B, K, ...), for K users who share the weights.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.policies.kalman import unexplained
from agents.policies.memory.base import TINY
from agents.policies.memory.feedback import amplitude
from agents.policies.memory.network import normalised
from agents.policies.memory.regression import drift_of
from agents.policies.recurrent.acting import Acting
from agents.policies.recurrent.filter import Filter
from agents.policies.recurrent.prior import fit_prior, signatures
from agents.policies.recurrent.signatures import BEAMS, Signatures, Sums
from risgym import Task
from risgym.checks import Array
from risgym.tensors import as_complex, as_pairs, squared

_SHOWN_BEAMS = 4  # whose pilots the GRU sees


class _Weights(NamedTuple):
    """Of the terms in an atom's log odds; see `Search._evidence`. The GRU gives them, starting from these."""

    fit: Any = 2.0
    share: Any = 0.0
    precision: Any = -0.5
    size: Any = 0.0
    size_squared: Any = -0.5
    first_power: Any = 1.0


class _Gates(NamedTuple):
    """Complex weights (B, K, 1) of the parts of the next setting; see `Search._direction`."""

    estimate: Tensor
    wave: Tensor
    novel_estimate: Tensor
    novel_wave: Tensor
    free: Tensor
    stay: Tensor


_TERMS = len(_Weights._fields)


class State(NamedTuple):
    """What is carried from step to step."""

    steps: int
    hidden: Tensor  # (B, K, width)
    filter: Filter
    probed: Tensor  # (B, 1, A) how strongly each atom would have shown in the readings
    direct: Tensor  # (B, 1) the direct path's prior amplitude
    first: Tensor  # (B, K, M) the episode's first reading
    last: Tensor
    sums: Sums | None = None


class Search(Acting):
    """For pilots and feedback. Its weights are tied to the shapes, and `prepare` sets its buffers."""

    basis: Tensor
    shares: Tensor
    scales: Tensor
    root: Tensor
    bank: Tensor  # (2 D, 2 A) gives the real parts of a row's inner products with the atoms, then the imaginary
    levels: Tensor  # (3, A) in logarithms: its usual amplitude, and the mean and variance of its first reading's power

    def __init__(self, task: Task, width: int, atoms: int) -> None:
        super().__init__(task)
        self._piloted, self._fade = task.observation == "pilots", math.sqrt(1 - drift_of(task))
        beams, rank = task.n_antennas if self._piloted else 1, min(task.n_elements, max(atoms // 2, 1))
        self._shown = min(beams, _SHOWN_BEAMS)
        shapes = {"basis": (beams, 2 * beams), "shares": (beams,), "scales": (2,), "root": (rank, 2 * task.n_elements)}
        for name, shape in (shapes | {"bank": (2 * rank + 2, 2 * atoms), "levels": (3, atoms)}).items():
            self.register_buffer(name, torch.zeros(shape))
        self.logs = nn.Parameter(torch.zeros(4))  # of factors on the direct path, the noise and both priors
        self.cell = nn.GRUCell(7 * self._shown + 6, width)
        self.weigh, self.read = nn.Linear(width, _TERMS + atoms), nn.Linear(atoms, width)
        self.others = nn.Linear(width, width) if self._piloted and task.several_users else None
        self.signatures = Signatures(task.n_elements, width, atoms) if beams >= BEAMS else None
        self.head = nn.Sequential(nn.Linear(width, 2 * width), nn.SiLU())
        self.free, self.gates = nn.Linear(2 * width, 4 * (rank + 1)), nn.Linear(2 * width, 2 * len(_Gates._fields))
        with torch.no_grad():
            self.read.weight.normal_(0, 0.5)
            if (states := task.surface_element.states) is not None:  # a small first probe would change no state
                self.free.weight *= 1 + 24 / len(states)
            for layer in (self.weigh, self.gates):
                layer.weight *= 0.1
                layer.bias.zero_()
            self.weigh.bias[:_TERMS], self.gates.bias[0] = torch.tensor(_Weights()), 1  # follow the estimate

    @torch.no_grad()
    def prepare(self, channels: Array) -> None:
        """Take the prior from training channels (T, M, N + 1)."""
        task, element = self.task, self.task.surface_element
        snr_db = np.mean(task.snr_db if task.pilot_snr_db is None else task.pilot_snr_db)
        first = complex(element.coefficient(element.peak_phase))
        prior = fit_prior(channels * 10 ** (snr_db / 20), task.surface, first, len(self.root), self.read.in_features)
        atoms = np.pad(prior.atoms, [(0, 0), (0, 1)])
        values = {"scales": [prior.unit, prior.direct], "root": as_pairs(prior.root), "levels": prior.levels}
        values["bank"] = as_pairs(np.concatenate([atoms, 1j * atoms])).T
        if self._piloted:
            values |= {"basis": as_pairs(prior.basis), "shares": prior.shares}
        if self.signatures and not task.generated:  # generated channels have only scattering in a second beam
            values["signatures.rows"] = as_pairs(signatures(channels, prior, BEAMS))
        for name, value in values.items():
            self.get_buffer(name).copy_(torch.tensor(np.array(value)))
        self.weigh.bias[_TERMS:] = torch.from_numpy(prior.odds)

    @torch.no_grad()
    def take_prior(self, trained: dict[str, Tensor]) -> None:
        """Take it from a trained search's weights instead. The atoms' odds have then been learned further."""
        self.load_state_dict({name: trained[name] for name, _ in self.named_buffers() if name in trained}, strict=False)
        self.weigh.bias[_TERMS:] = trained["weigh.bias"][_TERMS:]

    def forward(self, observation: Tensor, state: State | None) -> tuple[Tensor, State]:
        parts, (unit, usual_direct) = self.task.decode(observation), self.scales
        direct, noise, atom_prior, lean = self.logs.mul(3).exp()
        x, y = parts["coefficients"] / self.task.peak_phasor, self._reading(parts) / unit
        if state is None:
            size = direct * usual_direct * (squared(y).sum(dim=2).mean(dim=1, keepdim=True) + TINY).sqrt()
            empty = Filter.empty(y, (len(self.root) + 1) * (1 if self._piloted else 2))
            state = State(0, unit.new_zeros(*y.shape[:2], self.cell.hidden_size), empty, 0 * unit, size, y, y)

        # The filter: y = z . v + noise. From feedback it reads the amplitude, as Re(z . v).
        v = self._setting(x, state)
        setting, read = (v, y * self.shares) if self._piloted else (as_pairs(v.conj()), y)
        known, innovation = state.filter.absorb(setting, read, noise * (unit**-2 + 0.01), self._fade)
        (row, energy), gain = known.along_beam(), known.gains[:, -1:]
        gain_and_row = torch.cat([gain, row], dim=1)
        gain_and_row = gain_and_row if self._piloted else as_complex(gain_and_row)
        facts = self._facts(state, y, innovation, energy)
        hidden = self.cell(facts.flatten(0, 1), state.hidden.flatten(0, 1)).unflatten(0, y.shape[:2])

        # Atom a has the amplitude correlation / precision. The correlation is a^H row, and the posterior precision is
        # the sum of |a^H gain|^2, plus 1 / prior.
        response, correlation = (as_pairs(gain_and_row) @ self.bank).unflatten(2, (2, -1)).split([1, y.shape[1]], dim=1)
        probed = state.probed * self._fade**2 + response.square().sum(dim=2)
        precision = probed + 1 / atom_prior
        logits, sums = (
            self._evidence(hidden, correlation.square().sum(dim=2) / precision, precision, energy, state.first),
            None,
        )
        if self.signatures and self.signatures.rows[0, 0].any():
            sums = self.signatures.absorb(state.sums, x, y, self._fade)
            logits = logits + self.signatures(sums, hidden, unit**-2)

        # The posterior mean: wave = sum of probability x amplitude x atom, and the filter's row for the remainder.
        root_probabilities = (0.5 * logits.log_softmax(dim=2).clip(min=-40)).exp()
        wave = as_complex(
            ((root_probabilities.square() / precision)[:, :, None] * correlation).flatten(2) @ self.bank.T
        )
        estimate = gain_and_row[:, 1:] + self._unexplained(known, wave)
        if self._piloted:  # the common phase says nothing, so it is chosen to suit the element and the last setting
            usual = self._setting(torch.full_like(x, self.steering.centre), state)
            turn = (estimate * (usual + 0.05 * lean * v)[:, None]).sum(dim=2, keepdim=True)
            turn = turn.conj() * (squared(turn) + 1e-3 * energy).rsqrt()
            estimate, wave = estimate * turn, wave * turn

        hidden = hidden + self.read(root_probabilities).tanh()
        if self.others is not None:
            hidden = hidden + self.others(hidden.mean(dim=1, keepdim=True)).tanh()
        direction = self._direction(hidden, known, normalised(estimate), normalised(wave), x)
        action = self.task.encode(self.phases(direction), current=self.current(parts))
        return action, State(state.steps + 1, hidden, known, probed, state.direct, state.first, y, sums)

    def _reading(self, parts: dict[str, Tensor]) -> Tensor:
        """(B, K, beams) the pilots along the beams, or the amplitude that feedback implies."""
        if self._piloted:
            return parts["pilot"].reshape(len(parts["pilot"]), -1, len(self.basis)) @ as_complex(self.basis)
        return amplitude(parts["se"], self.task)[:, None, None]

    def _direction(self, hidden: Tensor, known: Filter, estimate: Tensor, wave: Tensor, x: Tensor) -> Tensor:
        """(B, N) a gated sum of what is believed, a free row, what has not been measured yet, and the last setting."""
        features = self.head(hidden)
        gate = _Gates(*as_complex(self.gates(features))[..., None].unbind(2))
        free, probe = as_complex(self.free(features)).chunk(2, dim=2)
        novel = self._unexplained(known, probe + gate.novel_estimate * estimate + gate.novel_wave * wave)
        aim = gate.estimate * estimate + gate.wave * wave + (1 + gate.free) * free + novel
        stay = gate.stay.sum(dim=1) * x / math.sqrt(x.shape[1])
        return (aim.sum(dim=1)[:, :-1] @ as_complex(self.root)).conj() + stay

    def _setting(self, x: Tensor, state: State) -> Tensor:
        """(B, D) v for coefficients x (B, N)."""
        return torch.cat([x @ as_complex(self.root).T, state.direct], dim=1)

    def _unexplained(self, known: Filter, rows: Tensor) -> Tensor:
        return unexplained(known.gains, rows) if self._piloted else as_complex(unexplained(known.gains, as_pairs(rows)))

    def _facts(self, state: State, y: Tensor, innovation: Tensor, energy: Tensor) -> Tensor:
        """What the GRU sees: the time, sizes, and the reading turned by its own phase, the first's and the last's."""
        y, left = y[..., : self._shown] + 0j, self.task.episode_steps - state.steps
        power = squared(y).sum(dim=2, keepdim=True)
        size = (power + TINY).sqrt()
        phases = torch.stack([y[..., 0], state.first[..., 0], state.last[..., 0]], dim=2)
        phases = phases.conj() * (squared(phases) + 1e-3 * power + TINY).rsqrt()
        turned = (y * ((4 * size).log1p() / size))[:, :, None] * phases[..., None]
        time = power.new_tensor([left == 1, 1 / (1 + state.steps), left / self.task.episode_steps])
        sizes = torch.cat([squared(y), power, energy, squared(innovation).sum(dim=2, keepdim=True)], dim=2)
        return torch.cat([as_pairs(turned.flatten(2)), (sizes + 1e-3).log() / 2, 2 * time.expand(*y.shape[:2], -1)], 2)

    def _evidence(self, hidden: Tensor, explained: Tensor, precision: Tensor, energy: Tensor, first: Tensor) -> Tensor:
        """(B, K, A) each atom's log odds, as a weighted sum of six terms.

        With an unknown noise level, the evidence is -log(1 - share) - log(precision) / 2 up to factors, where `share`
        is the part of the readings' energy that the atom `explained`. The other terms ask whether its amplitude and
        the first reading's power are those that are usual for it.
        """
        *weights, prior_odds = self.weigh(hidden).split([1] * _TERMS + [explained.shape[2]], dim=2)
        w, (usual_size, usual_power, power_variance) = _Weights(*weights), self.levels
        share, log_precision = (explained / energy).clip(max=1), precision.log()
        size = (explained + 1e-3 * energy).log() - log_precision - usual_size
        deviation = ((squared(first).sum(dim=2, keepdim=True) + 1e-3).log() - usual_power).square() / power_variance
        improbability = 2 * (deviation / 4).log1p() + power_variance.log() / 2  # as under Student's t
        logits = prior_odds - w.first_power * improbability - w.fit * (1.01 - share).log()
        return (
            logits + 4 * w.share * share + w.precision * log_precision + (w.size + 0.2 * w.size_squared * size) * size
        )
