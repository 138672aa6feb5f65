"""The three groups of a bracket, in the order that every array holds them."""

SIDES = ("treated", "a", "b")
TREATED, SIDE_A, SIDE_B = range(len(SIDES))
CONTROLS = (SIDE_A, SIDE_B)
NO_SIDE = -1  # of a label that is in none of the groups
