"""Many catalogues or mocks over threads and MPI ranks, with resume."""
