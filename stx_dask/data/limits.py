"""Limits far above real use. Beyond them, input is refused before it can fill memory or disk."""

MAX_STEPS = 60_000_000  # over a century of minutes
MAX_VALUES = 20_000_000_000  # steps times stations
MAX_STATIONS = 100_000
MAX_LINE_BYTES = 16 * 2**20
MAX_SMALL_FILE_BYTES = 64 * 2**20  # job files and station lists
MAX_ARCHIVE_MEMBERS = 100_000
MAX_EXPANSION = 500  # gauge records shrink 10 to 50 times
FREE_EXPANSION_BYTES = 64 * 2**20  # below this, any ratio is harmless
MAX_WORKBOOK_BYTES = 2**30  # unpacked; a sheet cannot be streamed
MAX_WORKBOOK_CELLS = 30_000_000
