"""The problem files that come with the package."""

from pathlib import Path

from ..errors import unknown

DEFAULT = "rotating_trap"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("problems").glob("*.toml"))}


def example(name: str = DEFAULT) -> Path:
    if (key := name.lower().removesuffix(".toml").replace("-", "_")) not in examples():
        raise unknown("example", name, examples())
    return examples()[key]
