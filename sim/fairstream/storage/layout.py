"""The names in a results folder."""

from pathlib import Path

MARKER = "fairstream.json"
README = "README.md"
LOG = "run.log"
SET_ASIDE = "set-aside"

INPUTS, SHARDS = "inputs", "shards"
DIGEST = "[0-9a-f]" * 16
# As globs: the folders that hold the files of one source or one cell.
OWNERS = f"{INPUTS}/*_{DIGEST}", f"{SHARDS}/*/*_{DIGEST}"

# These tables are folders of parts. The first part is always there, and stands for its table below.
DATASETS = "trials", "user_trials", "errors"
PART = "{table}/part-{number:06}.parquet"
ANY_PART = [f"{table}/part-[0-9]*.parquet" for table in DATASETS]  # as globs
TABLES = {
    "summary": "summary.parquet",
    "streams": "streams.parquet",
    "ber": "ber.parquet",
    "ber_summary": "ber_summary.parquet",
    "trials": PART.format(table="trials", number=0),
    "errors": PART.format(table="errors", number=0),
    "traces": "traces.parquet",
    "jobs": "jobs.parquet",
    "users": "users.parquet",
    "user_trials": PART.format(table="user_trials", number=0),
    "timing": "timing.parquet",
    "glossary": "glossary.parquet",
}
MEANS = "summary", "streams", "users", "ber", "ber_summary"
HDF5, HDF5_RECORD = "results.h5", "fairstream-hdf5.json"
PROVENANCE = "provenance.json"
PUBLISHED = [*TABLES.values(), PROVENANCE]

REPORT = "report.html"
REPORT_FOLDERS = "figures", "tables"
REPORT_RECORD = "fairstream-report.json"
TARGETS = [*PUBLISHED, HDF5, REPORT]  # the files that one can ask Snakemake for

BOOKKEEPING = ".run"
PLAN = f"{BOOKKEEPING}/{{digest}}.plan"
REVIEW = f"{BOOKKEEPING}/{{digest}}.{{round}}.review"
RECORDED = f"{BOOKKEEPING}/{{digest}}.recorded"  # these tasks have added to the records
# By a job's name, such as `tables` or a task's: its sign of success, and its log.
STAMP, JOB_LOG = f"{BOOKKEEPING}/{{name}}.done", f"{BOOKKEEPING}/logs/{{name}}.log"
TASK = f"{BOOKKEEPING}/{{name}}.task"  # the files that it makes
ANY_TASK = f"*/*_{'[0-9a-f]' * 8}"  # as a glob
TRIGGER = f"{BOOKKEEPING}/{{name}}.trigger"  # tells Snakemake that a stamp is outdated
CHECK = f"{BOOKKEEPING}/checks/{{digest}}.json"  # one of the user's methods has passed
RECORD = f"{BOOKKEEPING}/reads/{{name}}.json"  # what one of them reads
FRAGMENTS = f"{BOOKKEEPING}/fragments"  # what was read from the shards for each part
SECTIONS = f"{BOOKKEEPING}/sections"  # of the report
CHECKSUMS = f"{BOOKKEEPING}/checksums.json"
NEW_HDF5 = f"{BOOKKEEPING}/{HDF5}"
TRASH = f"{BOOKKEEPING}/trash"
EARLIER = f"{BOOKKEEPING}/earlier"
NUMBERS = f"{BOOKKEEPING}/numbers/{{table}}.parquet"
CHANNEL_COPY = f"{BOOKKEEPING}/{{digest}}.channels"  # of use only until its run ends
TABLES_STAMP, HDF5_STAMP, REPORT_STAMP = (
    STAMP.format(name=x) for x in ("tables", "hdf5", "report")
)
RUN_LOCK, RUN_HOLDER = f"{BOOKKEEPING}/lock", f"{BOOKKEEPING}/holder"
PUBLISHING_LOCK = f"{BOOKKEEPING}/publishing"
STAGING, INCOMING, OUTGOING = (f"{BOOKKEEPING}/{x}" for x in ("staging", "incoming", "outgoing"))

# A folder that has any of these, and no sign of being ours, is someone else's.
RESERVED = [
    *dict.fromkeys(Path(name).parts[0] for name in PUBLISHED),
    *(MARKER, INPUTS, SHARDS, HDF5, HDF5_RECORD, REPORT, *REPORT_FOLDERS, REPORT_RECORD),
    *(TABLES_STAMP, REPORT_STAMP, RUN_HOLDER, STAGING, INCOMING, OUTGOING, EARLIER),
    *(FRAGMENTS, SECTIONS, CHECKSUMS, TRASH),
]
