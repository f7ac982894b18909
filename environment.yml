# TRIQS and everything that the examples and tests need. ./run makes this environment in .triqs-env.
# Nothing comes from pip, whose wheels would bring a second HDF5, MPI or NumPy into the process.
# ./run reads the dependencies itself: keep them last, one a line, and without spaces.
name: triqs_vared
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.10
  - triqs=3.3
  - triqs_cthyb=3.3
  - triqs_tprf=3.3
  # The lower bounds are in pyproject.toml, and ./run has pip check them.
  - numpy
  - scipy
  - h5py
  - numba
  - threadpoolctl
  - tqdm
  - matplotlib-base
  - mpi4py
  - pandas # for CTHYB's multiplet tools
  - pytest
  - pytest-xdist
  - pip
  - setuptools>=64
