"""From points to δ(k) to vectors, and synthetic fields."""
