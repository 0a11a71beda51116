"""The largest input that is accepted. Each limit lies well above real use; docs/limits.md lists them."""

MAX_FILE_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 400 * 2**20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000
MAX_NAMES = 5_000
MAX_STATES = 32
MAX_PERIODS = 64
MAX_YEARS = 100
MAX_MODEL_FILE_BYTES = 8 * 2**20
MAX_JSON_DEPTH = 16
