"""What the service answers over HTTP: /replicas, /status, /metrics and /healthz."""

import json
import socket
import time
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from cfc_gym.live.loop import Snapshot

_COUNTERS = {
    "steps": "Steps that were measured and acted on.",
    "gaps": "Steps that were held for want of data, or slept through.",
    "faults": "Steps at which the policy's advice was unusable.",
    "limited": "Steps at which the guard's budget kept it from its wish.",
    "above_capacity": "Steps at which demand was above capacity.",
}


class _Metrics(Collector):
    def __init__(self, latest: Callable[[], Snapshot]) -> None:
        self.latest = latest

    def collect(self) -> Iterator[Metric]:
        now = self.latest()
        status, stale = now.status, now.staleness(time.time()) is not None
        yield GaugeMetricFamily("cfc_gym_stale", "1 while /replicas answers 503.", value=stale)
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"cfc_gym_{name}", meaning, value=status[name])
        costs = {who: cost for who, cost in status["cost"].items() if cost is not None}
        yield _gauge("cost", "The cost so far of the steps that were acted on.", "of", costs)
        if stale:  # no value is better than an old one, and far better than 0
            return
        yield _gauge("share", "The weight in the latest decision.", "of", status["shares"])
        yield GaugeMetricFamily("cfc_gym_trust", "The policy's weight.", value=status["trust"])
        for name, meaning, values in (
            ("replicas", "The decision.", now.replicas),
            ("advice", "What the policy alone would run.", status["advice"]),
            ("demand", "The latest demand, in replicas.", status["demand"]),
        ):
            yield _gauge(name, meaning, "pool", dict(zip(_labels(now), values, strict=True)))


def _labels(now: Snapshot) -> list[str]:
    """The pools' names, unless they are too few or alike to tell the decisions apart."""
    count = len(now.replicas)
    return now.pools if len(set(now.pools)) == count else [str(j) for j in range(count)]


def _gauge(name: str, meaning: str, label: str, values: dict[str, float]) -> Metric:
    family = GaugeMetricFamily(f"cfc_gym_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _replicas(now: Snapshot) -> tuple[int, dict[str, Any]]:
    if reason := now.staleness(time.time()):
        return 503, {"error": reason}
    counts = now.replicas
    answer = {"replicas": counts[0] if len(counts) == 1 else counts, "pools": _labels(now)}
    return 200, answer | {"time": f"{now.status['time']}Z"}


def make_server(host: str, port: int, latest: Callable[[], Snapshot]) -> ThreadingHTTPServer:
    registry = CollectorRegistry()
    registry.register(_Metrics(latest))

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, now = self.path.partition("?")[0], latest()
            if path == "/metrics":
                encode, kind = choose_encoder(self.headers.get("Accept", ""))
                return self._send(200, kind, encode(registry))
            body: dict[str, Any]
            code, body = 404, {"error": "try /replicas, /status, /metrics or /healthz"}
            if path == "/replicas":
                code, body = _replicas(now)
            elif path == "/status":
                trouble: dict[str, Any] = {
                    "problem": now.problem,
                    "stale": now.staleness(time.time()),
                }
                code, body = 200, now.status | {"pools": now.pools} | trouble
            elif path in ("/healthz", "/health"):  # a restart would not bring Prometheus back
                code, body = 200, {"status": "alive"}
            return self._send(code, "application/json", f"{json.dumps(body)}\n".encode())

        def _send(self, code: int, kind: str, content: bytes) -> None:
            self.send_response(code)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_: Any) -> None:
            """Polls come too often to log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            """A client that hangs up is no news."""

    try:
        return Server((host, port), Handler)
    except (OSError, OverflowError) as error:
        raise ValueError(
            f"cannot listen on {host}, port {port} ({error}); choose another --host or --port"
        ) from error
