"""The arguments of options and models as a file states them: plain values, each checked on its own."""
