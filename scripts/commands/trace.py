"""`risgym trace`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from risgym.files.storage.writing import require_free
from risgym.sites import tracing
from risgym.sites.plan import Plan
from risgym_scripts.arguments import flags
from risgym_scripts.output import terminal

Point = tuple[float, float, float] | None
Span = tuple[float, float] | None


def trace(
    context: Context,
    source: Annotated[
        str,
        Argument(
            help="A TOML file of boxes and positions, a Sionna scene's XML file, or the name of one of Sionna's own "
            "scenes. Flags override the TOML's keys of the same names."
        ),
    ],
    out: Annotated[Path, Option(help="The site's .npz file.")],
    carrier_hz: Annotated[float | None, Option(help="The frequency.")] = None,
    bs: Annotated[Point, Option(metavar="X Y Z", help="The base station, in metres.")] = None,
    ris: Annotated[Point, Option(metavar="X Y Z", help="The surface's centre, a little clear of its wall.")] = None,
    ris_facing_deg: Annotated[float | None, Option(help="Its normal, anticlockwise from the x axis.")] = None,
    bs_facing_deg: Annotated[float | None, Option(help="The array's normal. By default towards the surface.")] = None,
    users_x: Annotated[Span, Option(metavar="FROM TO", help="The users' area along x.")] = None,
    users_y: Annotated[Span, Option(metavar="FROM TO", help="The users' area along y.")] = None,
    user_height_m: Annotated[float | None, Option(help=f"The users' z; {Plan.user_height_m} by default.")] = None,
    spacing_m: Annotated[float | None, Option(help=f"Between places; {Plan.spacing_m:g} by default.")] = None,
    depth: Annotated[int | None, Option(help=f"The most bounces of a path; {Plan.depth} by default.")] = None,
    paths: Annotated[int | None, Option(help=f"The strongest paths kept of a hop; {Plan.paths} by default.")] = None,
    rays: Annotated[int | None, Option(help=f"Rays shot to find paths; {Plan.rays:,} by default.")] = None,
    diffraction: Annotated[bool | None, Option(help="Let paths bend round an edge; on by default.")] = None,
    refraction: Annotated[bool | None, Option(help="Let paths pass through walls; off by default.")] = None,
    seed: Annotated[int | None, Option(help="For the rays; 0 by default.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Ray-trace a site with Sionna RT, for the env option `site`.

    It needs the extra [trace]. Example: risgym trace town.toml --out town.npz
    """
    require_free(out, overwrite, folder=False)
    if out.suffix != ".npz":
        raise ValueError(f"--out must end in .npz, got {out}")
    given = {field.name: value for field in fields(Plan) if (value := context.params.get(field.name)) is not None}
    plan = Plan.read(source, given)
    with terminal.progress_bar() as progress:
        site = tracing.trace(plan, progress)
    site.save(out)
    terminal.note(f"Wrote {site} to {out}. Places inside boxes or that no path reaches are those left out.")
