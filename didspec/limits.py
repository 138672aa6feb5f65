"""Sizes past which didspec refuses at once, in place of running out of time or memory."""

SPEC_BYTES = 1_000_000
SPEC_VALUES = 100_000  # counted with every YAML alias expanded
SPEC_DEPTH = 30
FORMULA_CHARACTERS = 100_000
FORMULA_DEPTH = 100
COVARIATE_COLUMNS = 5_000
COVARIATE_CELLS = 250_000_000
POLYNOMIAL_DEGREE = 20
REPS = 100_000
GRID_MODELS = 1_000
SUBGROUPS = 200
SIMULATED_ROWS = 50_000_000
SIMULATION_DRAWS = 100_000
RESHAPED_ROWS = 50_000_000  # that a stack or a collapse may make
UNPACKED_BYTES = 4_000_000_000
UNPACKED_RATIO = 200  # tables of real data compress far less
UNPACKED_AT_ANY_RATIO = 200_000_000
LARGEST_VALUE = 1e100  # sums of squares of larger values overflow
