"""A site from its name, its file or a DeepMIMO folder."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from risgym import checks
from risgym.sites import deepmimo
from risgym.sites.site import Site, read_site

SHIPPED = Path(__file__).with_name("shipped")
NAMES = ("square",)


def load_site(path: str | os.PathLike[str], **options: Any) -> Site:
    """Read a site: a file from `Site.save` or `risgym trace`, "square" for that of Site-v0, or a DeepMIMO 4 folder.

    The `options` are for a DeepMIMO folder.

    Args:
        bs, ris: Which of its transmitters, counted from 0, are the base station and the surface.
        ris_facing_deg, bs_facing_deg: As in `Site`. The second is optional.
        users: The id of the set of receivers, if there are several.
        every: Keep only every so many of the receivers.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"site must be a risgym.Site, a path, or one of {', '.join(NAMES)}; got {path!r:.80}")
    given = {k: v for k, v in options.items() if checks.choice("site option", k, deepmimo.OPTIONS) and v is not None}
    if path not in NAMES and os.path.isdir(path):
        return deepmimo.read_deepmimo(Path(path), given)
    if Path(path).suffix.lower() in (".toml", ".xml"):
        raise ValueError(f"{path} is a scene, not yet a site; trace it first: risgym trace {path} --out site.npz")
    site = _shipped(path) if path in NAMES else read_site(path)
    if given:
        raise ValueError(f"{', '.join(given)} can be given only with a DeepMIMO folder, and {path} is a whole site")
    return site


def make_site(value: Any) -> Site:
    """The site that the env option `site` stands for: itself, what `load_site` takes, or a table of its arguments."""
    if isinstance(value, dict) and "digest" in value:
        raise ValueError("the run trained on a Site made in Python; give it again, as site= or, once saved, --site")
    if isinstance(value, dict):
        options = checks.table("site", value, ("path", *deepmimo.OPTIONS))
        return load_site(options.pop("path", None), **options)
    return value if isinstance(value, Site) else load_site(value)


@cache
def _shipped(name: str) -> Site:
    return read_site(SHIPPED / f"{name}.npz")
