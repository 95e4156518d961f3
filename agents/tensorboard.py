"""A run's learning curve for TensorBoard, which is an optional extra."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

FOLDER = "tensorboard"


def require_tensorboard() -> None:
    """Refuse before training starts if the extra is missing."""
    if not find_spec("tensorboard"):
        raise ValueError("TensorBoard is not installed; install risgym with its [tensorboard] extra")


def log_row(folder: Path, row: dict[str, Any]) -> None:
    """Add one row of the curve of the run in `folder`."""
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder / FOLDER)) as writer:
        for key, value in row.items():
            if key != "step" and value is not None:
                writer.add_scalar(f"validation/{key}", value, row["step"])
