import numpy as np
import pytest
from scipy.special import j0

from risgym.channels.streams import Streams
from risgym.envs.scenario import Scenario

SMALL = {"n_antennas": 4, "n_elements": 12}
PLACED = {"ris": [50, 10, 5], "user_area": {"centre": [55, 0], "radius": 5}, "angles": True}
TWO = {"ris": [[40, 10, 5], [70, -20, 3]], "users": [[55, 0], [60, 5]]}
KINDS = [
    {},
    {"n_users": 3, "bs_array": (2, 2), "element_spacing": (0.3, 0.4), "spatial_correlation": True},
    {"n_users": 2, "geometry": PLACED, "snr_db": 100, "blockage_db": 7, "speed_mps": 5},
    {"n_users": 2, "speed_mps": 5, "mobility": "doppler", "direct_link": False},
    {"geometry": TWO | {"angles": True}, "snr_db": 100, "speed_mps": 5, "mobility": "doppler"},
    {"n_users": 2, "site": "square", "blockage_db": 7, "speed_mps": 5},
]


def drawn(count, first=0, augment_angles=False, **options):
    source = Scenario.from_options(SMALL | options).source(augment_angles)
    streams = Streams([np.random.default_rng(first + i) for i in range(count)])
    source.draw(streams)
    return source, streams


def power(array, *kept):
    return (np.abs(array) ** 2).mean(axis=tuple(i for i in range(array.ndim) if i not in kept))


def taps_of(spectrum):
    return np.fft.ifft(np.fft.ifftshift(spectrum, axes=1), axis=1)


@pytest.mark.parametrize("options", [*KINDS, KINDS[-1] | {"augment_angles": True}])
def test_the_hops_multiply_to_the_cascade_while_it_moves(options):
    source, streams = drawn(3, **options)
    for _ in range(2):
        h_d, G, h_r = source.hops()
        np.testing.assert_allclose(h_d[:, 0, :, 0], source.h_d, rtol=1e-9)
        np.testing.assert_allclose(G[:, 0, None] * h_r[:, 0, :, 0, None], source.H, rtol=1e-9)
        if "speed_mps" in options:
            source.advance(streams)


@pytest.mark.parametrize("options", KINDS)
def test_further_axes_have_their_shapes_ignore_the_batch_and_are_never_written_to(options):
    options = options | {"subcarriers": 5, "user_antennas": 3}
    (source, streams), (alone, own) = drawn(3, **options), drawn(1, first=2, **options)
    K, first = source.model.n_users, source.hops()
    kept = [part.copy() for part in first]
    assert [part.shape for part in first] == [(3, 5, K, 3, 4), (3, 5, 4, 12), (3, 5, K, 3, 12)]
    assert {part.dtype for part in first} == {np.dtype(complex)}
    assert source.power.shape[1:] == (K, 2)
    for batch, rngs in ((source, streams), (alone, own)):
        (batch.advance if "speed_mps" in options else batch.draw)(rngs)
    assert not np.array_equal(source.hops().h_r, first.h_r)
    for before, copy, after, single in zip(first, kept, source.hops(), alone.hops(), strict=True):
        np.testing.assert_array_equal(before, copy)
        np.testing.assert_allclose(after[2], single[0], rtol=1e-9)


@pytest.mark.parametrize(("spread", "S"), [(100e-9, 32), (10e-9, 7), (600e-9, 96)])
@pytest.mark.parametrize("motion", [{}, {"mobility": "doppler", "speed_mps": 1}])
def test_each_hop_has_the_delay_spread_asked_for_and_unit_power(spread, S, motion):
    options = {"n_antennas": 2, "n_elements": 2, "subcarriers": S, "delay_spread_s": spread} | motion
    source, _ = drawn(400, rician_factor=0, **options)
    profile, delays = source.model.tap_powers, np.arange(S) / 20e6
    assert np.sqrt(np.cov(delays[: len(profile)], aweights=profile, ddof=0)) == pytest.approx(spread, rel=0.03)
    for hop in source.hops():
        assert power(hop, 1) == pytest.approx(1, abs=0.15)
        assert power(taps_of(hop), 1) == pytest.approx(np.pad(profile, (0, S - len(profile))), rel=0.15, abs=1e-20)


def test_the_line_of_sight_is_on_the_first_tap_and_a_plane_wave_at_the_user():
    source, _ = drawn(500, subcarriers=16, rician_factor=3)
    for hop in source.hops():
        assert power(taps_of(hop), 1)[0] == pytest.approx(0.75 + 0.25 * source.model.tap_powers[0], rel=0.03)
    h_d, _, h_r = drawn(500, user_antennas=3, rician_factor=1e12)[0].hops()
    steps = [hop[:, 0, 0, 1:] / hop[:, 0, 0, :-1] for hop in (h_d, h_r)]
    for step in steps:
        assert np.abs(step - step[:, :1, :1]).max() < 1e-4
        assert step.mean() == pytest.approx(j0(np.pi), abs=0.1)  # from all sides, half a wavelength apart
    assert abs(np.corrcoef(*(np.angle(step[:, 0, 0]) for step in steps))[0, 1]) < 0.15


def test_symbols_sent_through_the_taps_with_a_cyclic_prefix_meet_the_channel():
    """Both hops only delay, so a prefix as long as the two makes every subcarrier flat, at `offsets_hz`."""
    source, _ = drawn(1, subcarriers=32, delay_spread_s=50e-9, n_antennas=1, n_elements=3)
    (h_d, G, h_r), model, rng = source.hops(), source.model, np.random.default_rng(0)
    L, x, symbols = len(model.tap_powers), np.exp(2j * rng.random(3)), np.exp(6j * rng.random(32))
    tones = np.exp(2j * np.pi * np.outer(np.arange(-2 * L, 32) / model.bandwidth_hz, model.offsets_hz))

    def through(spectrum, signal):
        return np.convolve(signal, taps_of(spectrum[None])[0, :L])[: len(signal)]

    sent = tones @ symbols
    received = through(h_d[0, :, 0, 0, 0], sent)
    for n in range(3):
        received += through(h_r[0, :, 0, 0, n], x[n] * through(G[0, :, 0, n], sent))
    channel = h_d[0, :, 0, 0, 0] + (G[0, :, 0] * h_r[0, :, 0, 0]) @ x
    assert received[2 * L :] @ tones[2 * L :].conj() / 32 == pytest.approx(channel * symbols)
    assert model.offsets_hz[16] == 0
    assert 2 * L < 32


def test_each_surface_is_what_it_would_be_alone():
    options = {"snr_db": 100, "rician_factor": 1e12, "element_spacing": 0.3}
    table = TWO | {"angles": True, "bs_facing_deg": 10, "ris_facing_deg": [-90, 90]}
    source, _ = drawn(1, geometry=table, **options)
    assert (source.model.surface, source.model.each_surface) == ((4, 3), (2, 3))
    for q in range(2):
        own = table | {"ris": table["ris"][q], "ris_facing_deg": table["ris_facing_deg"][q]}
        alone = drawn(1, geometry=own, n_elements=6, **options)[0].H
        ratio = source.H[..., 6 * q : 6 * q + 6] / alone  # but for each line of sight's random phase
        assert np.abs(ratio) == pytest.approx(1, abs=1e-4)
        assert np.abs(ratio - ratio[..., :1, :1]).max() < 1e-4


def test_path_loss_lies_on_each_hop_of_each_surface_and_the_surfaces_are_independent():
    options = {"snr_db": 100, "subcarriers": 2, "user_antennas": 2, "spatial_correlation": True, "element_spacing": 0.1}
    source, _ = drawn(1000, geometry=TWO, **options)
    h_d, G, h_r = source.hops()
    spots, users = np.array(TWO["ris"]), np.array([[55, 0, 0], [60, 5, 0]])
    assert power(h_d, 2) == pytest.approx(1e-4 * np.linalg.norm(users, axis=1) ** -3.8, rel=0.1, abs=0)
    assert power(G, 3) == pytest.approx(1e-4 * np.linalg.norm(spots, axis=1).repeat(6) ** -2.2, rel=0.1, abs=0)
    far = np.linalg.norm(users[:, None] - spots, axis=2).repeat(6, axis=1)
    assert power(h_r, 2, 4) == pytest.approx(1e-4 * far**-2.8, rel=0.1, abs=0)
    assert source.hops().power().mean(axis=0) == pytest.approx(source.power[0], rel=0.1, abs=0)
    related = np.abs(np.corrcoef(h_r[:, 0, 0, 0].T))
    assert related[0, 1] > 0.7
    assert related[:6, 6:].max() < 0.15


def test_a_users_antennas_see_the_ways_to_the_base_station_and_the_surface():
    """These are at right angles, so however the user is turned, the squares of their cosines sum to 1."""
    table = {"ris": [30, 30], "user": [30, 0], "angles": True}
    h_d, _, h_r = drawn(20, geometry=table, snr_db=100, rician_factor=1e12, user_antennas=2)[0].hops()
    direct, reflected = (np.angle(hop[:, 0, 0, 1, 0] / hop[:, 0, 0, 0, 0]) / np.pi for hop in (h_d, h_r))
    assert direct**2 + reflected**2 == pytest.approx(1, abs=1e-4)
    assert direct.std() > 0.4


@pytest.mark.parametrize("mobility", ["gauss-markov", "doppler"])
def test_every_subcarrier_and_antenna_moves_as_one_does(mobility):
    options = {"subcarriers": 4, "user_antennas": 2, "rician_factor": 0, "speed_mps": 20, "mobility": mobility}
    source, streams = drawn(200, **options)
    first = source.hops().h_r
    source.advance(streams)
    found = (source.hops().h_r * first.conj()).mean(axis=(0, 2, 4))
    assert found == pytest.approx(j0(2 * np.pi * 20 * 2.4e9 / 299_792_458 * 1e-3), abs=0.07)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"geometry": TWO, "n_elements": 9}, "2 surfaces share n_elements=9"),
        ({"geometry": TWO, "surface": (3, 4)}, "2 surfaces share the rows"),
        ({"geometry": TWO | {"angles": True, "ris_facing_deg": [1, 2, 3]}}, "3 angles, and ris 2"),
        ({"geometry": TWO | {"ris": [[1, 1], [55, 0]]}}, "ris_user distance"),
        ({"geometry": TWO | {"ris": [[1, 1], 5]}}, "geometry ris must be"),
        ({"subcarriers": 4097}, "subcarriers must be"),
        ({"user_antennas": 0}, "user_antennas must be"),
        ({"bandwidth_hz": 0}, "bandwidth_hz must be"),
        ({"site": "square", "delay_spread_s": 1e-6}, "cannot be combined with delay_spread_s"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        Scenario.from_options({"snr_db": 100} | options)


def test_the_new_options_are_described_only_when_set_and_count_towards_the_size():
    assert not {"subcarriers", "user_antennas", "bandwidth_hz", "delay_spread_s"} & {*Scenario().to_dict()}
    scenario = Scenario.from_options({"geometry": TWO, "snr_db": 100, "subcarriers": 8, "user_antennas": 2} | SMALL)
    assert Scenario.from_options(scenario.to_options()) == scenario
    assert scenario.task.tap_powers == pytest.approx(scenario.tap_powers)
    assert scenario.entries - scenario.link_model.chain.entries == sum(
        part.size for part in drawn(1, **scenario.to_options())[0].hops()
    )
