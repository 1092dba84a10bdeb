"""The commands and their options. Each imports its work when it runs, so `--help` is quick."""

import io
import re
import sys
from pathlib import Path
from typing import Any, get_origin

import click

from fairstream.errors import FairstreamError, as_printed
from fairstream.startup import draw_to_files, lean

_study = click.argument("study", type=click.Path(exists=True, dir_okay=False, path_type=Path))
_folder = click.Path(path_type=Path)
_existing_folder = click.Path(exists=True, file_okay=False, path_type=Path)
_results = click.argument("results", type=_existing_folder)
_several_results = click.argument("results", type=_existing_folder, nargs=-1, required=True)
_pool = click.option("--pool", is_flag=True, help="Merge the rows that differ only by the seed.")
_FORMS = click.Choice(["table", "csv", "json"], case_sensitive=False)
_format = click.option("--format", "form", type=_FORMS, default="table", show_default=True)


class _Configurable(click.Command):
    """Takes `--config KEY=VALUE ...` as Snakemake does: any number of pairs after one flag."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        meaning = (
            "Replace the study's seed, results, report or max_job_minutes. "
            "With only=A,B, use just the experiments A and B."
        )
        flags = ["--config", "-C"]
        self.params.append(
            click.Option(
                flags, metavar="KEY=VALUE...", multiple=True, callback=_pairs, help=meaning
            )
        )

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        spread: list[str] = []
        for word in arguments:
            follows_a_pair = spread[-2:-1] in (["--config"], ["-C"])
            if follows_a_pair and re.match(r"\w+=", word):
                spread.append("--config")
            spread.append(word)
        return super().parse_args(context, spread)


def _pairs(context: click.Context, option: click.Parameter, words: tuple[str, ...]) -> dict:
    for word in words:
        if "=" not in word:
            raise click.BadParameter(f"write KEY=VALUE, as in seed=2, not {word!r}")
    return dict(word.split("=", 1) for word in words)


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
    from fairstream.study.fields import Flag

    names = list(dict.fromkeys([f"--{key.replace('_', '-')}", f"--{key}"]))
    text = field.description.replace("`", "")
    if get_origin(field.annotation) is dict:
        return click.Option(names, help=text, metavar="COLUMN=VALUE...", multiple=True)
    if get_origin(field.annotation) is list:
        return click.Option(names, help=text, metavar="NAME...", multiple=True)
    if field.annotation == Flag | None:
        return click.Option(names, help=text, is_flag=True, default=None)
    if field.annotation == list[float] | None:
        return click.Option(names, help=text, metavar="LOW HIGH", nargs=2)
    return click.Option(names, help=text, metavar="VALUE")


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has ± and Σ
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(context)
        except BrokenPipeError:
            raise  # click ends quietly
        except (FairstreamError, OSError) as error:
            sys.exit(as_printed(error))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fairstream")
def main() -> None:
    """A Monte Carlo laboratory for MIMO interference networks."""
    draw_to_files()


@main.command()
@click.argument("study", type=click.Path(path_type=Path), required=False)
@click.option("--example", metavar="NAME", help="Copy one of the worked examples into a folder.")
def init(study: Path | None, example: str | None) -> None:
    """Write a commented study to start from, by default as study.yaml.

    With --example, STUDY is the new folder, by default the example's name.
    """
    from fairstream.cli.studies import copy_example, write_study

    if example is None:
        write_study(study or Path("study.yaml"))
    else:
        copy_example(example, study)


@main.command("try", cls=_Configurable)
@_study
@click.option(
    "--trials",
    type=click.IntRange(1, 10_000),
    default=8,
    show_default=True,
    help="The number of trials for each combination.",
)
def try_(study: Path, config: dict, trials: int) -> None:
    """Run a few trials of a study, and print their means.

    Use this to debug your own method. It runs in one process, so prints, breakpoints and
    tracebacks work as in any Python program. It saves nothing.
    """
    from fairstream.cli.studies import try_study

    try_study(study, config, trials)


@main.command(cls=_Configurable, context_settings={"ignore_unknown_options": True})
@_study
@click.option("--cores", "-c", metavar="N", help="The number of cores to use.  [default: all]")
@click.option("--jobs", "-j", metavar="N", help="The most jobs that run at once.")
@click.option("--profile", metavar="NAME", help="A Snakemake profile; `slurm` is built in.")
@click.option("--replace", is_flag=True, help="Replace another study's tables and report.")
@click.argument("snakemake_options", nargs=-1, type=click.UNPROCESSED)
def run(**options: Any) -> None:
    """Run a study, and write its tables, figures and report.

    Results from earlier runs are used again, so only the missing ones are computed.
    Add the word `tables` after STUDY to stop before the report. Options that are not listed here
    are passed to Snakemake.
    """
    lean()
    from fairstream.cli.studies import run_study

    run_study(**options)


@main.command(cls=_Configurable)
@_study
@click.option("--explain", is_flag=True, help="List every reason and every change, however many.")
def status(study: Path, config: dict, explain: bool) -> None:
    """Show what is finished, what must still run, and why.

    Work is counted in shards. A shard is a file with the results of a range of trials.
    """
    from fairstream.cli.studies import show_status

    show_status(study, config, explain)


@main.command()
@click.argument("results", type=_folder, nargs=-1, required=True)
@click.argument("sql")
@_format
def query(results: tuple[Path, ...], sql: str, form: str) -> None:
    """Run an SQL query on one or more results folders.

    Most answers are in the tables summary and ber_summary. For a list of all tables and columns,
    ask: select * from glossary
    """
    from fairstream.cli.reading import show_query

    show_query(results, sql, form)


@main.command()
@click.argument("results", type=_folder)
@click.argument("before", type=_folder, required=False)
@_format
def diff(results: Path, before: Path | None, form: str) -> None:
    """Show which numbers changed between two runs.

    BEFORE is another results folder. Without it, RESULTS is compared with its own most recent
    run that gave different numbers.
    """
    from fairstream.cli.reading import show_diff

    show_diff(results, before, form)


@main.command()
@click.argument("source", metavar="FROM", type=_folder)
@click.argument("target", metavar="INTO", type=_folder)
@click.option("--dry-run", "-n", is_flag=True, help="List the files, but do not copy them.")
def merge(source: Path, target: Path, dry_run: bool) -> None:
    """Copy finished work from one results folder to another.

    This copies the saved channels (inputs) and partial results (shards) that INTO does not have.
    Damaged files are skipped, and no file is replaced.
    """
    from fairstream.cli.folders import merge_folders

    merge_folders(source, target, dry_run=dry_run)


def _output(suffix: str) -> Any:
    """A slip in the order of arguments must not replace a study."""

    def checked(context: click.Context, parameter: click.Parameter, path: Path) -> Path:
        if path.suffix.lower() != suffix:
            raise click.BadParameter(f"{path} must end in {suffix}")
        return path

    kind = click.Path(dir_okay=False, path_type=Path)
    return click.argument("output", metavar=f"OUT{suffix}", type=kind, callback=checked)


@main.command()
@_results
@_output(".zip")
@click.option("--trials", is_flag=True, help="Add the tables of trials and the traces.")
@click.option("--inputs", is_flag=True, help="Add the saved channels.")
def archive(results: Path, output: Path, trials: bool, inputs: bool) -> None:
    """Pack a study and its results, for others to read and to run again.

    This takes the study, the files under its folder that it read, the library versions, the
    tables of means and the report. Hidden files and files from elsewhere are only listed.
    """
    from fairstream.cli.archive import write_archive

    write_archive(results, output, trials=trials, inputs=inputs)


@main.command()
@_results
@_output(".mat")
@click.option("--experiment", metavar="NAME", help="Add its channels, and any saved designs.")
@click.option("--trials", metavar="N", help="Of the experiment's first N trials.")
def export(results: Path, output: Path, experiment: str | None, trials: str | None) -> None:
    """Write the tables of means as structs, for MATLAB and Octave."""
    if (experiment is None) != (trials is None):
        raise FairstreamError("--experiment and --trials go together")
    from fairstream.results.export import export
    from fairstream.results.reader import open_results

    names = export(open_results(results), output, experiment, trials)
    print(f"Wrote {output}, with {', '.join(names)}")


@main.command(cls=_Configurable)
@_study
@click.option("--yes", is_flag=True, help="Delete the listed files.")
def clean(study: Path, config: dict, yes: bool) -> None:
    """List the files that a study no longer uses.

    These are saved channels (inputs) and partial results (shards). Only --yes deletes them.
    """
    from fairstream.cli.folders import clean_study

    clean_study(study, config, delete=yes)


@main.command()
@click.argument("names", nargs=-1)
def methods(names: tuple[str, ...]) -> None:
    """List methods with their parameters, defaults and equations.

    A name is a kind of method, such as algorithm or rule, or one method, such as wmmse or
    mine.py:damped.
    """
    from fairstream.plugins.catalogue import ROLES, as_text, built_in, identify

    for name in names or ROLES:
        if name in ROLES:
            print(f"\n# {ROLES[name].noun.capitalize()}\n")
            for method in built_in(name):
                print(as_text(method))
        else:
            print(as_text(identify(name)))


@main.command(cls=_CommandWithKeys)
@_several_results
@_pool
@click.option(
    "-o", "--output", metavar="NAME", required=True, help="Writes NAME.pdf, .png and .csv."
)
def plot(results: tuple[Path, ...], pool: bool, output: str, **options: Any) -> None:
    """Draw a figure from one or more results folders.

    The options are the keys of a figure in a study file. Those with ... may be repeated.
    """
    from fairstream.cli.reading import draw_figure

    draw_figure(results, pool, output, options)


@main.command(cls=_CommandWithKeys)
@_several_results
@_pool
@click.option("-o", "--output", metavar="NAME", help="Also writes NAME.tex and .csv.")
def table(results: tuple[Path, ...], pool: bool, output: str | None, **options: Any) -> None:
    """Make a table from one or more results folders.

    The options are the keys of a table in a study file. Those with ... may be repeated.
    """
    from fairstream.cli.reading import show_table

    show_table(results, pool, output, options)
