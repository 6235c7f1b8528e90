"""The studies that come with the package."""

from pathlib import Path

EXAMPLES = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(path.parent.name for path in EXAMPLES.glob("*/study.yaml"))
