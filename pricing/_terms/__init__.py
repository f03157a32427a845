"""Where a contract meets a model: the batch of terms, its layout and its seeds."""
