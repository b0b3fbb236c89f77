"""The memory of a process and its children."""

import threading
from contextlib import suppress

import psutil


class Peak:
    """The largest sum of resident memory inside a `with`, in `mb`. Shared pages count twice."""

    def __init__(self, pid):
        self._process, self._stop = psutil.Process(pid), threading.Event()
        self._thread = threading.Thread(target=self._watch)
        self.mb = 0.0

    def _watch(self):
        own = self._process.cmdline()
        while True:
            total = self._process.memory_info().rss
            for child in self._process.children(recursive=True):
                with suppress(psutil.Error):
                    # Until it starts its own program, a child shows its parent's memory.
                    total += child.memory_info().rss if child.cmdline() != own else 0
            self.mb = max(self.mb, total / 2**20)
            if self._stop.wait(0.02):
                return

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
