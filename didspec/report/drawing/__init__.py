"""The parts of a figure, drawn with matplotlib."""
