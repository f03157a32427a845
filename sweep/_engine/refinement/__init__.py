"""More paths of the reference, for the scenarios that decide a question."""
