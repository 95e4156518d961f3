"""The recurrent policy where the channel is hidden: a GRU that steers a differentiable Bayesian search.

A user's channel along its strongest beam is a row z in the principal components of training channels, and a setting v
measures z . v. The policy takes z for one of a bank of *atoms*, times an unknown amplitude, plus a white remainder. A
Kalman filter follows the remainder, and its statistics also give each atom's evidence. The GRU decides how far to trust
that evidence, and where to look next. Tensors are (B, K, ...), for K users who share the weights.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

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
_EVIDENCE = (2.0, 0.0, -0.5, 0.0, -0.5, 1.0)  # the first weights of an atom's six statistics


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
    levels: Tensor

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
        self.weigh, self.read = nn.Linear(width, len(_EVIDENCE) + atoms), nn.Linear(atoms, width)
        self.others = nn.Linear(width, width) if self._piloted and task.several_users else None
        self.signatures = Signatures(task.n_elements, width, atoms) if beams >= BEAMS else None
        self.head = nn.Sequential(nn.Linear(width, 2 * width), nn.SiLU())
        self.free, self.gates = nn.Linear(2 * width, 4 * (rank + 1)), nn.Linear(2 * width, 12)
        with torch.no_grad():
            self.read.weight.normal_(0, 0.5)
            if (states := task.surface_element.states) is not None:  # a small first probe would change no state
                self.free.weight *= 1 + 24 / len(states)
            for layer in (self.weigh, self.gates):
                layer.weight *= 0.1
                layer.bias.zero_()
            self.weigh.bias[: len(_EVIDENCE)], self.gates.bias[0] = torch.tensor(_EVIDENCE), 1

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
        self.weigh.bias[len(_EVIDENCE) :] = torch.from_numpy(prior.odds)

    @torch.no_grad()
    def take_prior(self, trained: dict[str, Tensor]) -> None:
        """Take it from a trained search's weights instead. The atoms' odds have then been learned further."""
        self.load_state_dict({name: trained[name] for name, _ in self.named_buffers() if name in trained}, strict=False)
        self.weigh.bias[len(_EVIDENCE) :] = trained["weigh.bias"][len(_EVIDENCE) :]

    def forward(self, observation: Tensor, state: State | None) -> tuple[Tensor, State]:
        parts, (unit, usual_direct) = self.task.decode(observation), self.scales
        direct, noise, atom_prior, lean = self.logs.mul(3).exp()
        if self._piloted:
            y = parts["pilot"].reshape(len(observation), -1, len(self.basis)) @ as_complex(self.basis) / unit
        else:
            y = amplitude(parts["se"], self.task)[:, None, None] / unit
        if state is None:
            size = direct * usual_direct * (squared(y).sum(dim=2).mean(dim=1, keepdim=True) + TINY).sqrt()
            empty = Filter.empty(y, (len(self.root) + 1) * (1 if self._piloted else 2))
            state = State(0, unit.new_zeros(*y.shape[:2], self.cell.hidden_size), empty, 0 * unit, size, y, y)
        v = self._setting(x := parts["coefficients"] / self.task.peak_phasor, state)
        setting, read = (v, y * self.shares) if self._piloted else (as_pairs(v.conj()), y)  # amplitude = Re(z . v)
        known, surprise = state.filter.absorb(setting, read, noise * (unit**-2 + 0.01), self._fade)
        (row, energy), gain = known.along_beam(), known.gains[:, -1:]
        own = torch.cat([gain, row], dim=1)
        own = own if self._piloted else as_complex(own)

        facts = self._facts(state, y, surprise, energy)
        hidden = self.cell(facts.flatten(0, 1), state.hidden.flatten(0, 1)).unflatten(0, y.shape[:2])
        response, match = (as_pairs(own) @ self.bank).unflatten(2, (2, -1)).split([1, y.shape[1]], dim=1)
        probed = state.probed * self._fade**2 + response.square().sum(dim=2)
        doubt = probed + 1 / atom_prior
        logits, sums = self._evidence(hidden, match.square().sum(dim=2) / doubt, doubt, energy, state.first), None
        if self.signatures and self.signatures.rows[0, 0].any():
            sums = self.signatures.absorb(state.sums, x, y, self._fade)
            logits = logits + self.signatures(sums, hidden, unit**-2)
        roots = (0.5 * logits.log_softmax(dim=2).clip(min=-40)).exp()  # of each atom's probability
        wave = as_complex(((roots.square() / doubt)[:, :, None] * match).flatten(2) @ self.bank.T)
        hidden = hidden + self.read(roots).tanh()
        if self.others is not None:
            hidden = hidden + self.others(hidden.mean(dim=1, keepdim=True)).tanh()

        features = self.head(hidden)
        gates = as_complex(self.gates(features))[..., None].unbind(2)
        free, probe = as_complex(self.free(features)).chunk(2, dim=2)
        estimate = own[:, 1:] + self._unexplained(known, wave)
        if self._piloted:  # the common phase says nothing, so it is chosen to suit the element and the last setting
            usual = self._setting(torch.full_like(x, self.steering.centre), state)
            turn = (estimate * (usual + 0.05 * lean * v)[:, None]).sum(dim=2, keepdim=True)
            turn = turn.conj() * (squared(turn) + 1e-3 * energy).rsqrt()
            estimate, wave = estimate * turn, wave * turn
        estimate, wave = normalised(estimate), normalised(wave)
        novel = self._unexplained(known, probe + gates[2] * estimate + gates[3] * wave)
        aim = gates[0] * estimate + gates[1] * wave + (1 + gates[4]) * free + novel
        stay = gates[5].sum(dim=1) * x / math.sqrt(x.shape[1])
        direction = (aim.sum(dim=1)[:, :-1] @ as_complex(self.root)).conj() + stay
        action = self.task.encode(self.phases(direction), current=self.current(parts))
        return action, State(state.steps + 1, hidden, known, probed, state.direct, state.first, y, sums)

    def _setting(self, x: Tensor, state: State) -> Tensor:
        """(B, D) v for coefficients x (B, N)."""
        return torch.cat([x @ as_complex(self.root).T, state.direct], dim=1)

    def _unexplained(self, known: Filter, rows: Tensor) -> Tensor:
        return known.unexplained(rows) if self._piloted else as_complex(known.unexplained(as_pairs(rows)))

    def _facts(self, state: State, y: Tensor, surprise: Tensor, energy: Tensor) -> Tensor:
        """What the GRU sees: the time, sizes, and the reading turned by its own phase, the first's and the last's."""
        y, left = y[..., : self._shown] + 0j, self.task.episode_steps - state.steps
        power = squared(y).sum(dim=2, keepdim=True)
        size = (power + TINY).sqrt()
        phases = torch.stack([y[..., 0], state.first[..., 0], state.last[..., 0]], dim=2)
        phases = phases.conj() * (squared(phases) + 1e-3 * power + TINY).rsqrt()
        turned = (y * ((4 * size).log1p() / size))[:, :, None] * phases[..., None]
        time = power.new_tensor([left == 1, 1 / (1 + state.steps), left / self.task.episode_steps])
        sizes = torch.cat([squared(y), power, energy, squared(surprise).sum(dim=2, keepdim=True)], dim=2)
        return torch.cat([as_pairs(turned.flatten(2)), (sizes + 1e-3).log() / 2, 2 * time.expand(*y.shape[:2], -1)], 2)

    def _evidence(self, hidden: Tensor, explained: Tensor, doubt: Tensor, energy: Tensor, first: Tensor) -> Tensor:
        """(B, K, A) each atom's log odds, from the energy that it `explained` and from the probing."""
        *w, odds = self.weigh(hidden).split([1] * len(_EVIDENCE) + [explained.shape[2]], dim=2)
        share, log_doubt = (explained / energy).clip(max=1), doubt.log()
        size = (explained + 1e-3 * energy).log() - log_doubt - self.levels[0]
        odd = ((squared(first).sum(dim=2, keepdim=True) + 1e-3).log() - self.levels[1]).square() / self.levels[2]
        logits = odds - w[5] * (2 * (odd / 4).log1p() + self.levels[2].log() / 2) - w[0] * (1.01 - share).log()
        return logits + 4 * w[1] * share + w[2] * log_doubt + (w[3] + 0.2 * w[4] * size) * size
