"""From files in any format to points."""
