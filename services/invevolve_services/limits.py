"""The largest requests that the services take."""

MIB = 1 << 20

MAX_MESSAGE_BYTES = 16 * MIB
FRAME_BYTES = MIB
MAX_STREAMED_BYTES = 1024 * MIB
MAX_UPLOAD_BYTES = 256 * MIB
# For the process that reads one upload.
MAX_READING_BYTES = 4096 * MIB
MAX_READING_SECONDS = 300
MAX_WORKSPACE_BYTES = 256 * MIB
# SKUs × days, summed over demand and the features. A larger catalogue is several cohorts.
MAX_COHORT_VALUES = 120_000_000
MAX_TRIALS = 1_000
MAX_ORDER_LINES = 10_000
# SKUs × periods.
MAX_PLAN_ROWS = 1_000_000
MAX_NAME = 128
MAX_SKU = 500  # PostgreSQL's indexes hold no more
MAX_REASON = 1_000
MAX_QUEUED_EPOCHS = 10_000
# A longer silence is likelier a mistyped date, and would count as weeks without a sale.
MAX_GAP_DAYS = 92
