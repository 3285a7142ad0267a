# conda env create -f environment.yml && conda activate spillover
name: spillover
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - fonttools>=4.22
  - jinja2>=3.1
  - joblib>=1.4
  - lightgbm>=4.5
  - matplotlib-base>=3.9
  - numpy>=2.0.1
  - pandas>=2.2.3
  - pyarrow>=17
  - pydantic>=2.11
  - pyreadstat>=1.3.3
  - python-calamine>=0.4
  - python-docx>=1.2
  - pyyaml>=6.0.1
  - rdata>=1.1
  - scikit-learn>=1.6.1
  - scipy>=1.15
  - threadpoolctl>=3.5
  - xgboost>=3.0
  - pip:
      - snakemake[reports]>=9.27,<10
      - --editable .
