"""The limits past which an input file is refused. The size of a file has no limit."""

MIB = 1 << 20

LINE_BYTES = MIB
COLUMNS = 20_000
JSON_DOCUMENT_BYTES = 16 * MIB  # an array is parsed whole, unlike JSON Lines

# Prices compress about 5 to 30 times, and a bomb 1,000 times or more.
EXPANSION = 250
EXPANSION_FREE_BYTES = 32 * MIB
ARCHIVE_DEPTH = 2
ARCHIVE_MEMBERS = 50_000
WORKBOOK_PART_BYTES = 32 * MIB  # parts other than the sheets are held in memory

EVENTS_AT_ONE_INSTANT = 4_000_000
