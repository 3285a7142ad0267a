"""Sizes past which a study is refused at once, instead of exhausting time or memory."""

CLUSTER_SIZE = 1_000
ENUMERATED_CLUSTER_SIZE = 10
PREDICTIONS = 250_000_000
POLICIES = 10_000
TYPES = 200
CATEGORIES = 100
REPEATS = 1_000
FOLDS = 100
BOOTSTRAP_DRAWS = 100_000
EXPRESSION_DEPTH = 50
EXPRESSION_LENGTH = 10_000
STUDY_VALUES = 200_000
STUDY_BYTES = 4_000_000
STUDY_DEPTH = 30
# Policies times clusters, where every cluster's influence on every policy is held at once.
INFLUENCE_VALUES = 30_000_000
ARMS = 50
RINGS = 20
RANDOMISATIONS = 10_000_000
ROUNDS = 120
PEERS = 20_000
# Units and their peers in any cluster, counting each direction; and units that depend on each
# other.
PAIRS = 30_000_000
DEPENDENT_PAIRS = 120_000_000
EXPANDED_BYTES = 500_000_000
# What a data file may expand to. The next seven grow in proportion for a file larger than this.
SMALL_FILE_BYTES = 20_000_000
ROWS = 10_000_000
VALUES = 50_000_000
TEXT_LENGTH = 250_000_000
NESTED_VALUES = 1_000_000
R_OBJECTS = 1_000_000
READING_BYTES = 2_000_000_000
READING_SECONDS = 300
COLUMNS = 200_000
LINE_LENGTH = 20_000_000
SHEET_CELLS = 40_000_000
DESCRIBED_COLUMNS = 500
OUTCOMES = 100
# Where the chance of every count is tabled for every unit: the cluster's size, and the values.
TABLED_CLUSTER_SIZE = 2_000
TABLED_CHANCES = 100_000_000
# Units in one cluster of each planned size and arm.
PLANNED_UNITS = 5_000_000
