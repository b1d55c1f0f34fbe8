# Searching, tuning and judging.
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - numpy >=2.2
  - pydantic >=2.11,<3
  - pyyaml >=6
  - scipy >=1.13
  - llvmlite >=0.45
  - numba >=0.62
  - cloudpickle >=3
  - threadpoolctl >=3.5
  - scikit-optimize >=0.10.2
  - pyscipopt >=6
  - python-flint >=0.8
  - pip
  - pip:
      - clarabel>=0.10
      - pyomo>=6.11,<7
