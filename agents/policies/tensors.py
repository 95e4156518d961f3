"""What acting and training share in their use of torch."""

import torch

from risgym.checks import Array

OBSERVATION_CLIP = 10.0  # of a normalised observation, in standard deviations


def section(tensors: dict[str, Array], prefix: str) -> dict[str, torch.Tensor]:
    """The tensors stored under `prefix/`, by the rest of their names."""
    return {
        name.removeprefix(f"{prefix}/"): torch.tensor(v) for name, v in tensors.items() if name.startswith(f"{prefix}/")
    }
