"""`System`: a batch of channels on the general link."""

import copy
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from risgym import checks
from risgym.channels.arrays import SIZES, Arrays
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.files.elements.option import make_element
from risgym.links.base import DEFAULT_RHO, DEFAULT_SNR_DB, GENERAL, check_snr, noise_power, own_channel
from risgym.links.multi import check_weights
from risgym.links.protocol import AnyLink
from risgym.system.chain import Chain
from risgym.system.constraints import Assessment, make_constraints
from risgym.system.outcome import Outcome
from risgym.system.precoding.base import OperatingPoint, Precoding
from risgym.system.precoding.registry import make_precoding
from risgym.system.surfaces.registry import make_surface
from risgym.system.utilities.registry import make_utility
from risgym.tensors import Tensor, host, precise, working


@dataclass(frozen=True, eq=False)
class System:
    """A batch of channels with any surface and utility, S subcarriers, and K users of R antennas each.

    Antenna r of user k has the overall channel h = h_d[s, k, r] + G[s] Theta h_r[s, k, r], and receives h^H W.

    Its methods take phases `theta` (..., N), which broadcast against the batch; a STAR surface has 2 N, the reflected
    ones first. `controls` (..., C N) are the surface's further controls as in an action, by default the blind ones.
    `precoder` is None for the link's own, "rzf", or W (..., S, M, streams) at its true power. A user has min(R, M)
    streams, side by side, and |W|^2 is at most 1 as a mean over the subcarriers, less an active surface's share.
    Where the utility has variables, W comes with them as the pair (W, variables).

    Attributes:
        h_d: (..., S, K, R, M) the direct paths.
        G: (..., S, M, N) between base station and surface. If `h_r` is None, their product (..., S, K, R, M, N).
        h_r: (..., S, K, R, N) between surface and users.
        snr_db: The power limit over a user's noise power; one number, or one per channel. -10 by default.
        rho_b: As in `Link`, like `rho_u`.
        element: An `Element`, or any other value of that env option.
        ris: As the env option. Coupled dipoles lie half a wavelength apart, as nearly in a square as they can.
        utility: As the env option.
        weights: (K,) as in `MultiUserLink`.
        precoding: The link's own precoder: "wmmse" for a local maximum of the utility, or "rzf".
        bandwidth_hz: That the subcarriers divide. It matters to a dispersive element.
        noise_power_dbm: Needed for `watts`. With it, `tx_power_dbm` may be given in place of `snr_db`.
        constraints: As the env option. The link's own precoder meets them where the phases allow it.
    """

    h_d: Array = field(repr=False)
    G: Array = field(repr=False)
    h_r: Array | None = field(repr=False)
    _: KW_ONLY
    snr_db: Any = None
    rho_b: float = DEFAULT_RHO
    rho_u: float = DEFAULT_RHO
    element: Any = "practical"
    ris: Any = "passive"
    utility: Any = "sum-rate"
    weights: Any = None
    precoding: str = "wmmse"
    bandwidth_hz: float = Arrays.bandwidth_hz
    noise_power_dbm: float | None = None
    tx_power_dbm: InitVar[Any] = None
    constraints: Any = ()

    kind: ClassVar[str] = GENERAL
    # For risgym's own solvers. These two are set for each system, and are no arguments.
    chain: ClassVar[Chain]
    precoder_search: ClassVar[Precoding]

    def __post_init__(self, tx_power_dbm: Any) -> None:
        h_r = None if self.h_r is None else own_channel("h_r", self.h_r)
        hops = Hops(own_channel("h_d", self.h_d), own_channel("G", self.G), h_r)
        sizes: dict[str, Any] = dict(zip(SIZES, _sizes(hops), strict=True))
        noise_dbm = self.noise_power_dbm and checks.number("noise_power_dbm", self.noise_power_dbm, -400, 400)
        snr_db = self.snr_db
        if tx_power_dbm is not None:
            if snr_db is not None or noise_dbm is None:
                raise ValueError("give snr_db, or tx_power_dbm with noise_power_dbm, not both")
            snr_db = checks.finite_array("tx_power_dbm", tx_power_dbm) - noise_dbm
        element = make_element(self.element)
        chain = Chain(
            Arrays(**sizes, bandwidth_hz=self.bandwidth_hz),
            make_surface(self.ris),
            make_utility(self.utility),
            element,
            checks.number("rho_b", self.rho_b, 0, 1),
            checks.number("rho_u", self.rho_u, 0, 1),
            None if self.weights is None else check_weights("weights", self.weights, sizes["n_users"]),
            noise_dbm,
            constraints=make_constraints(self.constraints),
        )
        if chain.surface.needs_hops and hops.h_r is None:
            raise ValueError(
                f"{chain.surface.display_name} needs G and h_r apart, and this system has only their product"
            )
        precoding = make_precoding(chain, self.precoding, "precoding")
        snr_db = check_snr(DEFAULT_SNR_DB if snr_db is None else snr_db, hops.h_d.shape[:-4])
        self._assemble(precoding, hops, snr_db, element)

    @classmethod
    def from_parts(cls, precoding: Precoding, hops: Hops, snr_db: Any, element: Any) -> Self:
        """Without checks or copies."""
        system = object.__new__(cls)
        system._assemble(precoding, hops, snr_db, element)
        return system

    def _assemble(self, precoding: Precoding, hops: Hops, snr_db: Any, element: Any) -> None:
        chain = precoding.chain
        self._set(h_d=hops.h_d, G=hops.G, h_r=hops.h_r, snr_db=snr_db, element=element)
        self._set(chain=chain, ris=chain.surface, utility=chain.utility, weights=chain.weights)
        self._set(rho_b=chain.rho_b, rho_u=chain.rho_u, constraints=chain.constraints)
        self._set(bandwidth_hz=chain.bandwidth_hz, noise_power_dbm=chain.noise_power_dbm)
        self._set(precoder_search=precoding, precoding=precoding.method)

    def _set(self, **values: Any) -> None:
        """Set attributes while a system is being made, which a frozen dataclass would refuse."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape, written ... elsewhere."""
        return self.h_d.shape[:-4]

    @property
    def n_users(self) -> int:
        """K."""
        return self.h_d.shape[-3]

    @property
    def n_antennas(self) -> int:
        """M."""
        return self.h_d.shape[-1]

    @property
    def n_elements(self) -> int:
        """N."""
        return self.G.shape[-1]

    @property
    def n_phases(self) -> int:
        """The length of `theta`: N, unless an element has several phases."""
        return self.chain.n_phases

    @property
    def blind_controls(self) -> Array:
        """(C N,) the surface's further controls where none are given."""
        return self.chain.blind

    @property
    def sigma2(self) -> Array:
        """(...) noise power over the power limit."""
        return np.broadcast_to(noise_power(self.snr_db), self.shape)

    def __getitem__(self, index: Any) -> Self:
        """The channels at `index` of the batch axes."""
        if not self.shape:
            raise IndexError("this system is a single channel, not a batch")
        index = index if isinstance(index, tuple) else (index,)
        hops = self.hops.each(lambda hop: hop[*index, *[slice(None)] * (hop.ndim - len(self.shape))])
        part = copy.copy(self)
        part._set(**hops._asdict(), snr_db=self.snr_db[index] if np.ndim(self.snr_db) else self.snr_db)
        return part

    def value(self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None) -> Array:
        """(...) the utility."""
        return self._found(self.chain.value, theta, precoder, controls)

    def assess(
        self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None, variables: Any = None
    ) -> Assessment:
        """The utility `value`, and against the constraints `feasible`, `cost`, `penalty` and the `metrics` by name."""

        def work(precoding: Precoding, point: OperatingPoint) -> list[Tensor]:
            *totals, metrics = self.chain.assess(self.chain.outcome(point.state, point.choice.W))
            return [*totals, *metrics.values()]

        if variables is not None and np.size(variables):
            if not self.utility.variables:
                raise ValueError("variables were given, and the utility has none")
            precoder = precoder, variables
        value, penalty, cost, feasible, *metrics = self._in_parts(work, theta, precoder, controls)
        names = [constraint.name for constraint in self.constraints]
        return Assessment(value, penalty, cost, feasible, dict(zip(names, metrics, strict=True)))

    def rates(self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None) -> Array:
        """(..., K) each user's rate in bit/s/Hz, not weighted. One who only listens has none."""
        return self._found(self.chain.rates, theta, precoder, controls)

    def spectral_efficiency(self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None) -> Array:
        """(...) the weighted sum of the `rates`."""
        return self.rates(theta, precoder, controls=controls) @ self.weights

    def precoder(self, theta: ArrayLike, method: str | None = None, *, controls: Any = None) -> Array:
        """(..., S, M, streams) the link's own W, or that of `method`."""
        return self._found(lambda outcome: outcome.precoder, theta, method, controls)

    def precoder_and_variables(self, theta: ArrayLike, *, controls: Any = None) -> tuple[Array, Array]:
        """The link's own W, and the utility's variables (..., count) that go with it."""

        def work(precoding: Precoding, point: OperatingPoint) -> list[Tensor]:
            W, variables = point.choice.W, point.choice.variables
            return [W, np.empty((len(W), 0)) if variables is None else variables]

        W, variables = self._in_parts(work, theta, None, controls)
        return W, variables

    def channel(self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None) -> Array:
        """(..., S, K, R, M) the overall channels. Only an active surface's depend on the precoder."""
        return self._found(lambda outcome: outcome.channels, theta, self._needed(precoder), controls)

    def coefficients(self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None) -> Array:
        """(..., S, N) what the surface does; (..., S, 2, N) for STAR, reflected first; or a matrix (..., S, N, N)."""
        return self._found(lambda outcome: outcome.coefficients, theta, self._needed(precoder), controls)

    def gradient(self, theta: ArrayLike, precoder: Any = None, *, controls: Any = None) -> Array:
        """The derivative of `value` in each phase, and then in each control. Discrete states are refused.

        A named precoder follows the setting, and an array is held. A search often ends where a non-smooth utility has
        no derivative, so with a searched precoder this is the derivative of the smoothed utility.
        """

        def gradients(precoding: Precoding, point: OperatingPoint) -> list[Tensor]:
            width = self.chain.utility.guide_width if point.choice.searched else None
            return list(precoding.gradients(point, width))

        x_by_theta = self.element.slope(theta)
        by_x, by_controls = self._in_parts(gradients, theta, precoder, controls)
        return np.concatenate([(by_x.conj() * x_by_theta).real, by_controls], axis=-1)

    @property
    def hops(self) -> Hops:
        """h_d, G and h_r."""
        return Hops(self.h_d, self.G, self.h_r)

    def flattened(self, rows: Any) -> tuple[Hops, Array]:
        """The hops and sigma2 of some `rows` of the batch, as if that had one axis."""
        count = math.prod(self.shape)
        hops = self.hops.each(lambda hop: hop.reshape(count, *hop.shape[len(self.shape) :])[rows])
        return hops, self.sigma2.ravel()[rows]

    def as_tensors(self, rows: Any) -> tuple[Hops, Tensor]:
        """`flattened` in torch."""
        hops, sigma2 = self.flattened(rows)
        return hops.each(precise), precise(sigma2)

    def _needed(self, precoder: Any) -> Any:
        """No search is worth making for what neither a precoder nor the variables change."""
        if precoder is None and not self.ris.power_share:
            precoder = np.zeros(self.precoder_search.shape)
        if self.utility.variables and not isinstance(precoder, str | tuple | None):
            return precoder, np.zeros(self.utility.variables)
        return precoder

    def _found(self, read: Callable[[Outcome], Tensor], theta: ArrayLike, precoder: Any, controls: Any) -> Array:
        def work(precoding: Precoding, point: OperatingPoint) -> list[Tensor]:
            return [read(self.chain.outcome(point.state, point.choice.W))]

        return self._in_parts(work, theta, precoder, controls)[0]

    def _in_parts(
        self, work: Callable[[Precoding, OperatingPoint], list[Tensor]], theta: ArrayLike, precoder: Any, controls: Any
    ) -> list[Array]:
        """What `work` gives on each channel of the batch to which the system and the arguments broadcast."""
        precoding = self.precoder_search
        given = {
            "theta": (self.element.coefficient(theta), (self.n_phases,)),
            "controls": (self.checked_controls(controls), self.blind_controls.shape),
        }
        if self.utility.variables and isinstance(precoder, tuple) and len(precoder) == 2:
            precoder, variables = precoder
            if precoder is None or isinstance(precoder, str):
                raise ValueError("the link's own precoder chooses the variables itself; give them together with a W")
            given["variables"] = _checked_variables(variables), (self.utility.variables,)
        if isinstance(precoder, str):
            precoding = make_precoding(self.chain, precoder)
        elif precoder is not None:
            given["precoder"] = checks.finite_array("precoder", precoder, complex), precoding.shape
        shape = self.shape
        for name, (values, own_shape) in given.items():
            shape = _broadcast(shape, name, values.shape, own_shape)
        channels = np.broadcast_to(np.arange(math.prod(self.shape)).reshape(self.shape), shape).ravel()
        flat = {
            name: np.broadcast_to(values, shape + own_shape).reshape(len(channels), *own_shape)
            for name, (values, own_shape) in given.items()
        }
        if "precoder" in flat:
            _require_power(flat["precoder"], precoding.limit)

        results = []
        with working(gradient=False):
            for rows in self.chain.parts(len(channels)):
                hops, sigma2 = self.flattened(channels[rows])
                part = {name: np.array(values[rows]) for name, values in flat.items()}
                W = (part["precoder"], part.get("variables")) if "precoder" in part else None
                point = precoding.operating_point(hops, sigma2, part["theta"], part["controls"], W)
                results.append([host(result) for result in work(precoding, point)])
        columns = (np.concatenate(column) for column in zip(*results, strict=True))
        return [column.reshape(shape + column.shape[1:])[()] for column in columns]

    def checked_controls(self, controls: Any) -> Array:
        """The feasible controls (..., C N) for those that a caller gave. None gives the blind ones."""
        if controls is None:
            return self.chain.blind
        if np.abs(controls := checks.finite_array("controls", controls)).max(initial=0) > 1 + 1e-6:
            raise ValueError(f"controls must lie in [-1, 1], got {np.abs(controls).max():g}")
        return self.ris.project_controls(controls)


def as_system(link: AnyLink) -> System:
    """`link` itself, or the general link of which a `Link` or a `MultiUserLink` is the compiled form."""
    if isinstance(link, System):
        return link
    batch_axes = len(link.shape)
    hops = Hops(*link.hops)
    first = hops.each(lambda hop: hop.reshape(-1, *hop.shape[batch_axes:])[:1])
    options = {name: getattr(link, name) for name in ("rho_b", "rho_u", "element", "weights", "precoding")}
    small = System(*first, **options)  # which checks and copies one channel only
    return System.from_parts(small.precoder_search, hops, link.snr_db, link.element)


def _broadcast(batch: tuple[int, ...], name: str, shape: tuple[int, ...], own: tuple[int, ...]) -> tuple[int, ...]:
    """The batch shape once an argument of this `shape`, whose last axes must be `own`, has joined."""
    leading = shape[: -len(own)]
    clashes = any(a != b and 1 not in (a, b) for a, b in zip(leading[::-1], batch[::-1], strict=False))
    if shape[-len(own) :] != own or clashes:
        raise ValueError(f"{name} must have shape {(*batch, *own)} or broadcast to it, got {shape}")
    return np.broadcast_shapes(batch, leading)


def _checked_variables(variables: ArrayLike) -> Array:
    variables = checks.finite_array("variables", variables)
    if ((variables < 0) | (variables > 1)).any():
        raise ValueError(f"variables must lie in [0, 1], got {variables.min():g} to {variables.max():g}")
    return variables


def _require_power(W: Array, limit: float) -> None:
    power = np.square(np.abs(W)).sum(axis=(2, 3)).mean(axis=1).max(initial=0)
    if power > limit + 1e-6:
        raise ValueError(f"the precoder's mean power over the subcarriers is {power:.6g}, and the limit {limit:g}")


def _sizes(hops: Hops) -> tuple[int, ...]:
    """(S, K, R, M, N), if the shapes agree."""
    h_d, G, h_r = (None if hop is None else hop.shape for hop in hops)
    if h_d and G and len(h_d) >= 4:
        *batch, S, K, R, M = h_d
        N = G[-1]
        if (G, h_r) in (((*batch, S, M, N), (*batch, S, K, R, N)), ((*h_d, N), None)):
            return S, K, R, M, N
    raise ValueError(
        "h_d must have shape (..., S, K, R, M), G (..., S, M, N) and h_r (..., S, K, R, N), also where S, K or R is 1; "
        f"got {h_d}, {G} and {h_r}"
    )
