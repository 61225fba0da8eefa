"""Prometheus metrics. No label holds a participant's name or any other free text."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 60, 300, 900)

INPUTS = Counter("gateclose_inputs", "Inputs answered", ["status"], registry=REGISTRY)
ORDERS_ACCEPTED = Counter(
    "gateclose_orders_accepted", "Orders submitted, replaced or cancelled", registry=REGISTRY
)
REFUSALS = Counter("gateclose_refusals", "Refusals by name", ["code"], registry=REGISTRY)
AUCTIONS = Gauge("gateclose_auctions", "Auctions without a result", ["status"], registry=REGISTRY)
ENDINGS = Counter("gateclose_clearings", "Clearings that ended", ["outcome"], registry=REGISTRY)
GATE_LAG = Histogram(
    "gateclose_gate_lag_seconds", "From a gate to its closing", buckets=_SECONDS, registry=REGISTRY
)
GATE_TO_PRICES = Histogram(
    "gateclose_gate_to_prices_seconds",
    "From a gate to the publication of its result",
    buckets=_SECONDS,
    registry=REGISTRY,
)
ACTIVE = Gauge("gateclose_sequencer_active", "1 if active, 0 on standby", registry=REGISTRY)
HALTED = Gauge("gateclose_halted", "1 while the market waits for its operator", registry=REGISTRY)
LOG_UP = Gauge("gateclose_log_up", "1 if the log answers", registry=REGISTRY)
PREFECT_UP = Gauge("gateclose_prefect_up", "1 if Prefect answers", registry=REGISTRY)
WORKERS = Gauge("gateclose_workers", "Workers with a recent heartbeat", registry=REGISTRY)
