"""Results as Markdown tables."""


def print_header(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*["---"] * len(headings))


def print_row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def coverage_row(nodes: float, peaks: float, worst: float) -> tuple[str, str, str, bool]:
    met = 0.93 <= nodes <= 0.97 and 0.93 <= peaks <= 0.97 and worst >= 0.9
    held = f"{nodes:.1%}, {peaks:.1%}, {worst:.1%}"
    return "±1.96 sd holds: nodes, peaks, the worst component", held, "93–97%, 93–97%, ≥ 90%", met
