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

TABLES = {
    "summary": "summary.parquet",
    "streams": "streams.parquet",
    "ber": "ber.parquet",
    "ber_summary": "ber_summary.parquet",
    "trials": "trials/part-0.parquet",
    "errors": "errors/part-0.parquet",
    "traces": "traces.parquet",
    "jobs": "jobs.parquet",
    "users": "users.parquet",
    "user_trials": "user_trials/part-0.parquet",
    "timing": "timing.parquet",
    "glossary": "glossary.parquet",
}
MEANS = "summary", "streams", "users", "ber", "ber_summary"
HDF5 = "results.h5"
PROVENANCE = "provenance.json"
PUBLISHED = [*TABLES.values(), HDF5, PROVENANCE]

REPORT = "report.html"
REPORT_FOLDERS = "figures", "tables"
REPORT_RECORD = "fairstream-report.json"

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
EARLIER = f"{BOOKKEEPING}/earlier"
NUMBERS = f"{BOOKKEEPING}/numbers/{{table}}.parquet"
CHANNEL_COPY = f"{BOOKKEEPING}/{{digest}}.channels"  # of use only until its run ends
TABLES_STAMP, REPORT_STAMP = STAMP.format(name="tables"), STAMP.format(name="report")
RUN_LOCK, RUN_HOLDER = f"{BOOKKEEPING}/lock", f"{BOOKKEEPING}/holder"
PUBLISHING_LOCK = f"{BOOKKEEPING}/publishing"
STAGING, INCOMING, OUTGOING = (f"{BOOKKEEPING}/{x}" for x in ("staging", "incoming", "outgoing"))

# A folder that has any of these, and no sign of being ours, is someone else's.
RESERVED = [
    *dict.fromkeys(Path(name).parts[0] for name in PUBLISHED),
    *(MARKER, INPUTS, SHARDS, REPORT, *REPORT_FOLDERS, REPORT_RECORD),
    *(TABLES_STAMP, REPORT_STAMP, RUN_HOLDER, STAGING, INCOMING, OUTGOING, EARLIER),
]
