"""Sizes past which input is refused on any machine, each far above a real study. See also `memory`."""

PROTOCOL_BYTES = 200_000
RECIPE_BYTES = 2_000_000
STEPS = 1_000
TEXT_CHARACTERS = 10_000
"""Of one condition or formula."""
NESTING = 40
"""Of brackets and operators in a condition or formula."""
STRATEGIES = 100
TREATMENT_LEVELS = 12
EVENTS = 20
PROFILES = 100
FOLLOW_UP = 20_000
LAG = 1_000
REPLICATES = 100_000
LEVELS = 500
"""Of one categorical variable."""
STRATA = 2_000
"""Separate fits of one weight model."""
MODEL_COLUMNS = 1_000
SIMULATED_PEOPLE = 5_000_000
INTERVALS = 50_000
"""Rows built for one person."""
IMPUTATIONS = 1_000
GRID_CELLS = 5_000
PINS = 100
WORKSPACE_BYTES = 200_000_000
