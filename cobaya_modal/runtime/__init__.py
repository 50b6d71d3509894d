"""The JIT, threads, MPI, memory, progress, and the reading and writing of any file."""
