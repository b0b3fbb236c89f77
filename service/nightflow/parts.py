"""The unit of work that the running service starts, restarts and stops."""

import threading
from collections.abc import Callable

Part = Callable[[threading.Event], None]
"""A job that runs on a thread of its own until the event is set."""
