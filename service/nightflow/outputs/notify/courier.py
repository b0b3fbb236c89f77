"""The earlier name of `apprise_process`."""

import sys

from nightflow.outputs.notify import apprise_process

sys.modules[__name__] = apprise_process
