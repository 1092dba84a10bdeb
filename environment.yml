# From the project's root: micromamba create -f environment.yml (or conda env create)
name: fairstream
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - pip
  - h5py>=3.11
  - llvmlite>=0.46,<0.51
  - matplotlib-base>=3.9
  - numpy>=2.4.5
  - pandas>=2.3.3
  - pyarrow>=17
  - scipy>=1.15
  - seaborn-base>=0.13
  # pyproject.toml brings the rest, with Snakemake, which conda-forge does not have.
  - pip:
      - --editable .[dev]
