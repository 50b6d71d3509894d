"""From parameters to vectors, and synthetic mocks."""
