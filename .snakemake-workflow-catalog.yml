# How the Snakemake workflow catalogue presents this workflow.
usage:
  mandatory-flags:
    desc: >-
      The rules run the fairstream package, so install it beside Snakemake first, by `pip install .`
      in a clone. Name your study with --configfile.
    flags: --configfile config/quick.yaml
  software-stack-deployment:
    conda: true # --sdm conda is accepted, and jobs run in Snakemake's own environment
    singularity: false
    singularity+conda: false
  report: true
