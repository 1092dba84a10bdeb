"""Which code each kind of job runs."""

from pathlib import Path

from fairstream import catalogue
from fairstream.planning.digest import PACKAGE, code_digest, digest, modules_in
from fairstream.simulation.cell import Cell

# A channel file counts by its values, so how it was read is not part of any digest.
_READERS = "fairstream.storage.channel_files"


def of_inputs() -> str:
    return code_digest(["fairstream.simulation.sources"], without=(_READERS,))


def of_shard(base: Path, algorithm: str, rules: tuple[str, ...], counts_bits: bool) -> str:
    modules, own_files = ["fairstream.simulation.shard"], []
    for package, name in (catalogue.ALGORITHMS, algorithm), *((catalogue.RULES, r) for r in rules):
        if catalogue.is_plugin(name):
            own_files.append(catalogue.beside(base, name.rpartition(":")[0]))
        else:
            modules.append(catalogue.module_name(package, name))
    unused = (_READERS,) if counts_bits else (_READERS, "fairstream.link")
    return code_digest(modules, own_files, without=unused)


def of_cell(base: Path, cell: Cell) -> str:
    return of_shard(base, cell.algorithm, cell.rules, bool(cell.curves))


def of_tables() -> str:
    return code_digest(["fairstream.results.publish"], without=(_READERS,))


def of_report() -> str:
    files = (path for path in sorted((PACKAGE / "report").rglob("[!.]*")) if path.is_file())
    data = [path.read_bytes().hex() for path in files if not path.suffix.startswith(".py")]
    return digest(code_digest(modules_in("fairstream.report")), data)
