"""A store's files: their layout, the chunks, the ledger of finished blocks, and a run's claim on them."""
