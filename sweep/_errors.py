"""The errors that end a run."""


class StudyError(ValueError):
    """A mistake in a study, or in how it is run. Nothing has been computed or changed."""


class RunError(RuntimeError):
    """The run stopped before the end. What was finished is kept, and running again resumes it."""
