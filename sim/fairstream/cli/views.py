"""`fairstream plot` and `fairstream table`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_origin

import click

from fairstream.errors import FairstreamError

_results = click.argument("results", type=click.Path(exists=True, file_okay=False, path_type=Path))


class _CommandWithKeys(click.Command):
    """Has an option for each key of a figure or a table. Their model is slow to import."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        from fairstream.study.figure_keys import FigureKeys, TableKeys

        keys = FigureKeys if self.name == "plot" else TableKeys
        fields = {field.alias or name: field for name, field in keys.model_fields.items()}
        known = {parameter.name for parameter in self.params}
        self.params += [_option(key, field) for key, field in fields.items() if key not in known]
        return super().parse_args(ctx, args)


def _option(key: str, field: Any) -> click.Option:
    names = list(dict.fromkeys([f"--{key.replace('_', '-')}", f"--{key}"]))
    text = field.description.replace("`", "")
    if get_origin(field.annotation) is dict:
        return click.Option(names, help=text, metavar="COLUMN=VALUE...", multiple=True)
    if get_origin(field.annotation) is list:
        return click.Option(names, help=text, metavar="NAME...", multiple=True)
    if field.annotation == list[float] | None:
        return click.Option(names, help=text, metavar="LOW HIGH", nargs=2)
    return click.Option(names, help=text, metavar="VALUE")


@click.command(cls=_CommandWithKeys)
@_results
@click.option(
    "-o", "--output", metavar="NAME", required=True, help="Writes NAME.pdf, .png and .csv."
)
def plot(results: Path, output: str, **options: Any) -> None:
    """Draw a figure from a results folder.

    The options are the keys of an entry under `figures:`. Those with ... may be repeated.
    """
    from fairstream.report.figure import plot
    from fairstream.report.style import settings_of, theme
    from fairstream.results.reader import open_results

    opened = open_results(results)
    with theme(settings_of(opened.study)):
        chart, caption = plot(opened, _keys(options))
        files = chart.files()
    print(caption)
    _write(output, files)


@click.command(cls=_CommandWithKeys)
@_results
@click.option("-o", "--output", metavar="NAME", help="Also writes NAME.tex and .csv.")
def table(results: Path, output: str | None, **options: Any) -> None:
    """Make a table from a results folder.

    The options are the keys of an entry under `tables:`. Those with ... may be repeated.
    """
    from fairstream.report.table import table
    from fairstream.results.reader import open_results
    from fairstream.text import print_table

    made = table(open_results(results), _keys(options))
    heads, rows = made.sheets[0].as_lines()
    lines = [[f"{text} *" if is_bold else text for text, is_bold in row] for row in rows]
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
