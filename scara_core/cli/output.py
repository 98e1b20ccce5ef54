"""Printing. Results go to standard output, all else to standard error; text is never markup."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_warned: list[str] = []


def plain(text: str) -> str:
    """Text with its control characters escaped, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str = "") -> None:
    """Print a line of the result."""
    print(plain(text))


def tell(text: str) -> None:
    """Print a line that is not part of the result."""
    print(plain(text), file=sys.stderr)


def warn(text: str) -> None:
    """Print a warning once. A design's own come when it is loaded, and again with the result."""
    if not text.endswith(tuple(_warned)):
        _warned.append(text)
        tell(f"warning: {text}")


def forget_warnings() -> None:
    """A new command starts."""
    _warned.clear()


def print_json(value: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_finite(value), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float) -> str:
    """Four significant digits, and a dash for no value."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Aligned columns, numbers to the right. Nothing is cut or wrapped, so it can be piped."""
    from rich.cells import cell_len

    body = list(rows)
    numeric = [any(not isinstance(row[i], str) for row in body) for i in range(len(header))]
    cells = [
        [
            plain(cell).replace("\n", "\\n") if isinstance(cell, str) else number(cell)
            for cell in row
        ]
        for row in (header, *body)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (g + c if right else c + g for c, g, right in zip(row, gaps, numeric, strict=True))
        print("  ".join(padded).rstrip())


@contextmanager
def progress_bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if that is a terminal. Yields a function that advances it."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.advance(task, done)
