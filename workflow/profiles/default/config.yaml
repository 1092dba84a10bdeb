# Snakemake applies this profile to every run, through the link `profiles` beside the Snakefile.

# The lock in the results folder replaces Snakemake's, which outlives a `kill -9`.
nolock: true
# Files are named by their content and appear whole. Snakemake's records only inform its reports.
rerun-triggers: mtime
rerun-incomplete: true
# A file that exists is whole, so a job that fails keeps what it finished.
keep-incomplete: true
# The default scheduler solves an integer program for each job.
scheduler: greedy
# Not `rules`, which would also drop a failed job's reason.
quiet: [host, reason]
