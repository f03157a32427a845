from ._engine.explain.explanation import explain as explain
from ._engine.refinement.into_store import refine as refine
from ._engine.run import run as run
from ._errors import RunError as RunError
from ._errors import StudyError as StudyError
from ._study.stored.reopen import open as open

__version__: str
