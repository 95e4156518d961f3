"""A timetable for visiting every user once, which the attention policy takes as a hint.

The order of visits is a discrete choice, which a gradient hardly changes. So it is found here, and the network learns
how closely to keep to it.
"""

import torch
from torch import Tensor

_FAR = 1e6  # steps; longer than any way between two users


@torch.no_grad()
def timetable(from_start: Tensor, between: Tensor, steps: int) -> Tensor:
    """(B, K, 2) the steps at which a UAV sets out for each user, and leaves it.

    The UAV hovers where that brings a user's time closer to an equal share. Half of each flight counts as the time of
    the user at either end.

    Args:
        from_start: (B, K) the flying time to each user, in steps.
        between: (B, K, K) the flying times between the users.
        steps: The episode's length.
    """
    visits, legs = short_tour(from_start, between)
    next_legs = torch.cat([legs[:, 1:], torch.zeros_like(legs[:, :1])], dim=1)
    wanted = (steps / legs.shape[1] - (legs + next_legs) / 2).clip(min=0.1)
    spare = (steps - legs.sum(dim=1, keepdim=True)).clip(min=0.1)
    durations = legs + wanted * spare / wanted.sum(dim=1, keepdim=True)
    durations = durations * steps / durations.sum(dim=1, keepdim=True)
    departures = durations.cumsum(dim=1)
    return visits.mT @ torch.stack([departures - durations, departures], dim=2)


def short_tour(from_start: Tensor, between: Tensor) -> tuple[Tensor, Tensor]:
    """The shortest of K nearest-neighbour tours, each of which begins with another user.

    Returns:
        (B, K, K) whose row i is 1 at the user that is visited i-th, and (B, K) the length of the leg to that user.
    """
    n_users = from_start.shape[1]
    one_hot = torch.eye(n_users).to(between)
    visited = one_hot + torch.zeros_like(between)  # (B, tours, K)
    visits = [visited]
    legs = [from_start]
    for _ in range(n_users - 1):
        onward = visits[-1] @ between + _FAR * visited
        visits.append(one_hot[onward.argmin(dim=2)])
        legs.append((onward * visits[-1]).sum(dim=2))
        visited = visited + visits[-1]
    lengths = torch.stack(legs, dim=2)
    shortest = one_hot[lengths.sum(dim=2).argmin(dim=1)][..., None]
    return (torch.stack(visits, dim=2) * shortest[..., None]).sum(dim=1), (lengths * shortest).sum(dim=1)
