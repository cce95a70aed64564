"""Users' time-series files, read into a `Trace`."""

from cfc_gym.traces.load import load_trace
from cfc_gym.traces.trace import Trace

__all__ = ["Trace", "load_trace"]
