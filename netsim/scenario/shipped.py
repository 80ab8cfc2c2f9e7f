"""The scenarios that come with netsim."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"  # wheel or checkout


def shipped_scenarios() -> dict[str, Path]:
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in paths}


def description(path: Path) -> str:
    """The first line of its opening comment."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
