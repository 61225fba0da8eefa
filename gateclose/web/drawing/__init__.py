"""The geometry of the console's pictures. Templates turn it into SVG, and escape its text."""
