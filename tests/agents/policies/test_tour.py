import itertools

import torch

from agents.policies.attention.tour import short_tour, timetable


def test_the_tour_is_near_the_shortest_and_its_turns_fill_the_episode():
    users = 16 * torch.rand(50, 5, 2, generator=torch.Generator().manual_seed(0)) - 8
    from_start, between = users.norm(dim=2), torch.cdist(users, users)
    lengths = [
        from_start[:, order[0]] + sum(between[:, a, b] for a, b in itertools.pairwise(order))
        for order in itertools.permutations(range(5))
    ]
    excess = short_tour(from_start, between)[1].sum(dim=1) / torch.stack(lengths).amin(dim=0)
    assert excess.min() > 1 - 1e-5
    assert excess.mean() < 1.02

    begins, ends = timetable(from_start, between, 48).sort(dim=1).values.unbind(2)
    torch.testing.assert_close(begins[:, 1:], ends[:, :-1])
    torch.testing.assert_close(ends[:, -1] - begins[:, 0], torch.full((50,), 48.0))
