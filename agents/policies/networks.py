"""Networks whose weights are shared by all elements, so they fit any N and ignore the elements' order."""

from torch import Tensor, nn, no_grad

from risgym.envs.observations import FEATURES


class ElementNet(nn.Module):
    """(B, N, inputs) -> (B, N, outputs). The second layer also sees the first layer's mean over the elements."""

    def __init__(self, inputs: int, width: int, outputs: int, output_gain: float = 0.01) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, width), nn.Linear(width, width, bias=False)
        self.context, self.last = nn.Linear(width, width), nn.Linear(width, outputs)
        with no_grad():
            self.first.weight *= 2
            self.second.weight *= 2
            self.last.weight *= output_gain
            self.last.bias.zero_()

    def forward(self, rows: Tensor) -> Tensor:
        hidden = self.first(rows).relu_()
        return self.last((self.second(hidden) + self.context(hidden.mean(dim=1, keepdim=True))).relu_())


class PooledNet(nn.Module):
    """(B, N, inputs) -> (B, 1): one layer per element, then one on the mean."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.first, self.head = (
            nn.Linear(inputs, width),
            nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1)),
        )

    def forward(self, rows: Tensor) -> Tensor:
        return self.head(self.first(rows).relu_().mean(dim=1))


def element_rows(observation: Tensor) -> Tensor:
    """A flat "features" or "feedback" observation as (B, N, 6)."""
    return observation.float().unflatten(1, (-1, FEATURES))
