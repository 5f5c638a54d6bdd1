"""The most that input may hold. Each limit is far above real use; the manual lists them."""

from decimal import Decimal

MAX_FILE_BYTES = 2**30  # after decompression
MAX_EVENT_BYTES = 2**20
MAX_PROBLEMS = 50  # reported for one file
MAX_DEPTH = 100  # of YAML
MAX_ALIAS_GROWTH = 100  # what YAML's aliases stand for, over the size of the file
FREE_ALIAS_CHARACTERS = 2**22  # which any file may add to that

MAX_DUMP_BYTES = 3 * 2**30  # of what kubectl printed, after decompression
MAX_NODES = 50_000  # of one cluster
MAX_PODS = 1_000_000  # of one cluster, with those that its manifests ask for

MAX_NAME_LENGTH = 256  # two ids of four-byte characters still fit in a PostgreSQL index entry
MAX_REGIONS = 256  # of one app
MAX_RESOURCES = 64  # of one server, or of one app in one region
MAX_LABELS = 256
MAX_TAGS = 10_000  # groups, or markets, of one app
MAX_SPREADS = 16  # labels of one app
MAX_ALTERNATIVES = 64  # of one selector
MAX_VALUES = 10_000  # of one requirement
MAX_COPIES = 10_000  # of one app, over all regions
MAX_FLEET_COPIES = 2_000_000  # of all apps that have replicas
MAX_PRIORITY = 2**53

MAX_NUMBER_LENGTH = 100
MAX_QUANTITY = Decimal("1e24")
MAX_DECIMAL_PLACES = 36  # room for the 17 digits that programs print for a small float
MAX_MONEY = 1e15
MIN_MONEY = 1e-30  # other than zero
MAX_COST_FACTOR = 1e6
MAX_INTEGER = 2**63 - 1
