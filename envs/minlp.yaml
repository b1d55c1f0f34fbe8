# The MINLP baseline. BARON, if you have it, is found on the PATH.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - numpy >=2.2
  - pydantic >=2.7,<3
  - pyyaml >=6
  - scipy >=1.13
  - numba >=0.61
  - threadpoolctl >=3.1
  - pyomo >=6.11,<7
  - pyscipopt >=6
