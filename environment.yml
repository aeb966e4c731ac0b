# In a checkout: conda env create -f environment.yml, conda activate mtpt, snakemake --cores all
# The versions are those of requirements.lock for Python 3.11.
name: mtpt
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - flopy==3.11.0
      - gstools==1.7.0
      - jupyterlab==4.7.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - psutil==7.2.2
      - pydantic==2.14.4
      - pygments==2.21.0
      - pyproj==3.7.2
      - pyyaml==6.0.5
      - scipy==1.17.1
      - shapely==2.2.0
      - snakemake==9.27.2
      - tqdm==4.70.2
      - typst==0.15.2
      - xarray==2026.9.0
      - --editable .
