"""Tables of numbers in text, however they were saved."""
