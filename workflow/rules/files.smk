# Snakemake deletes a job's outputs before it starts, unless the rule has no command. Old results
# must stay until new ones are whole. So jobs give only stamps, and these rules name their files.


rule tables:
    """The tables, without the report."""
    input:
        study.tables,


rule parquet_files:
    """The tables in Parquet, and their record."""
    input:
        study.stamp("tables"),
    output:
        study.parquet,
    params:
        study=study.plan.tables_digest,


rule hdf5_file:
    """The tables in HDF5."""
    input:
        study.stamp("hdf5"),
    output:
        study.hdf5,
    params:
        study=study.plan.tables_digest,


rule report_page:
    """The report's page."""
    input:
        study.stamp("report"),
    output:
        study.report,
    params:
        study=study.plan.digest,


rule report_files:
    """The figures and tables that the report has now."""
    input:
        study.stamp("report"),
    output:
        [report(path) if study.is_shown(path) else path for path in study.report_files],


rule finished_files:
    """The inputs, shards and further parts of tables that are there now."""
    output:
        study.finished_files,


for short_name, full_path in study.short_names.items():

    rule:
        """A file of the results, by its name alone."""
        name:
            short_name
        input:
            full_path,
