"""Run a study: `snakemake --cores N [--configfile study.yaml] [--config seed=2]`."""

# As `include:`, which would not take over the default target.
workflow.include("workflow/Snakefile", overwrite_default_target=True)
