"""From points to δ(k) to vectors."""
