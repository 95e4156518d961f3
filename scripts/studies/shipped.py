"""The studies that come with risgym, which a command can name without knowing where it is installed."""

from pathlib import Path

from risgym import checks

SHIPPED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def study_file(given: Path) -> Path:
    """`given`, or the shipped study of that name if it is a bare word and no such file exists."""
    if given.is_file() or given.suffix or len(given.parts) != 1:
        return given
    return SHIPPED[checks.choice("study (a TOML file, or one that comes with risgym)", given.name, SHIPPED)]
