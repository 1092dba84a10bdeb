"""`fairstream plot` and `fairstream table`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from fairstream.errors import FairstreamError

# Each key of a study's entry: what it takes, and its help.
_SHARED = {
    "from": ("NAME...", "Experiments to overlay."),
    "where": ("COLUMN=VALUE...", "The rows that count. Repeat a column for several values."),
    "relative_to": ("COLUMN=VALUE...", "Show the paired difference from this row."),
    "percentile": ("P", "This percentile over trials, in place of the mean."),
    "below": ("VALUE", "The share of trials below this value."),
    "width": ("column|page", "3.5 or 7.16 inches."),
    "caption": ("TEXT", "Your words, before the caption."),
}
FIGURE = {
    "x": ("COLUMN...", "Along the x axis: a column, iteration or time."),
    "y": ("COLUMN...", "A measured column, or user_rate."),
    "cdf": ("COLUMN...", "In place of x and y: the distribution of this."),
    "curves": ("COLUMN...", "What tells curves apart.  [default: whatever else varies]"),
    "panels": ("COLUMN...", "What tells panels apart."),
    **_SHARED,
    "scale": ("NAME", "linear, log, logx, logy or loglog."),
    "xlabel": ("TEXT", ""),
    "ylabel": ("TEXT", ""),
    "xlim": ("LOW HIGH", ""),
    "ylim": ("LOW HIGH", ""),
    "title": ("TEXT", ""),
}
TABLE = {
    "value": ("COLUMN...", "A measured column, or user_rate."),
    "rows": ("COLUMN...", "What tells rows apart.  [default: whatever else varies]"),
    "columns": ("COLUMN...", "What tells columns apart."),
    **_SHARED,
    "best": ("high|low|none", "Which end is bold."),
}
_results = click.argument("results", type=click.Path(exists=True, file_okay=False, path_type=Path))


def _options(keys: dict[str, tuple[str, str]]) -> Callable:
    def decorate(command: Callable) -> Callable:
        for key, (takes, text) in reversed(keys.items()):
            names = dict.fromkeys([f"--{key.replace('_', '-')}", f"--{key}"])
            counts: dict[str, Any] = {
                "multiple": takes.endswith("..."),
                "nargs": len(takes.split()),
            }
            command = click.option(*names, metavar=takes, help=text, **counts)(command)
        return command

    return decorate


@click.command()
@_results
@click.option(
    "-o", "--output", metavar="NAME", required=True, help="Writes NAME.pdf, .png and .csv."
)
@_options(FIGURE)
def plot(results: Path, output: str, **options: Any) -> None:
    """Draw a figure from a results folder.

    The options are the keys of an entry under `figures:`. Those with ... may be repeated.
    """
    from fairstream.figures.plot import plot
    from fairstream.figures.source import Source
    from fairstream.results.reader import open_results

    chart, caption = plot(Source(open_results(results)), _keys(options))
    print(caption)
    _write(output, chart.files())


@click.command()
@_results
@click.option("-o", "--output", metavar="NAME", help="Also writes NAME.tex and .csv.")
@_options(TABLE)
def table(results: Path, output: str | None, **options: Any) -> None:
    """Make a table from a results folder.

    The options are the keys of an entry under `tables:`. Those with ... may be repeated.
    """
    from fairstream.cli.text import print_table
    from fairstream.figures.source import Source
    from fairstream.figures.table import table
    from fairstream.results.reader import open_results

    made = table(Source(open_results(results)), _keys(options))
    heads, rows = made.sheets[0].as_lines()
    lines = [[text + " *" * is_bold for text, is_bold in row] for row in rows]
    print_table([", ".join(filter(None, parts)) for parts in zip(*heads, strict=True)], lines)
    print(f"\n{made.caption.replace('are bold', 'have a star')}")
    if output:
        _write(output, made.files())


def _keys(options: dict[str, Any]) -> dict[str, Any]:
    keys = {key: value for key, value in options.items() if value not in (None, ())}
    return keys | {
        key: _conditions(key, keys[key]) for key in ("where", "relative_to") if key in keys
    }


def _conditions(key: str, texts: Iterable[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for column, equals, value in (text.partition("=") for text in texts):
        if not equals:
            raise FairstreamError(f"write {key} as COLUMN=VALUE, such as snr_db=20, not {column!r}")
        found.setdefault(column.strip(), []).append(value.strip())
    return found


def _write(name: str, files: dict[str, bytes]) -> None:
    from fairstream.storage.files import atomically

    stem = name.rpartition(".")[0] if name.rpartition(".")[2] in files and "." in name else name
    for suffix, content in files.items():
        with atomically(Path(f"{stem}.{suffix}")) as temporary:
            temporary.write_bytes(content)
    print(f"Wrote {', '.join(f'{stem}.{suffix}' for suffix in files)}")
