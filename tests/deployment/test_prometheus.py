"""The files for Prometheus, Alertmanager and Grafana, run for real on loopback."""

import json
import math
import re
import shutil
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from streamcpd.client import Producer
from streamcpd.daemon.local import free_ports
from tests.support.daemons import steps, visits, wait_until
from tests.support.lab import NAMES, RATE_HZ, eeg
from tests.support.tools import run_tool, tool

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
FILES = ROOT / "config" / "prometheus"
RULES = yaml.safe_load((FILES / "streamcpd.rules.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "config/grafana/dashboards/streamcpd.json").read_text())
ODD_NAME = 'probe "b" \\ <é>'
STREAMS = {"early", "quiet", "muted", "routine", "eeg", ODD_NAME}


def record_a_run(daemon, stream):
    with Producer(daemon.input, stream, rate_hz=RATE_HZ, units=["uV"] * len(NAMES)) as rig:
        rig.start_run("sub-01")
        rig.send(eeg(0, seconds=12))
        rig.end_run()
    daemon.wait_for(lambda: daemon.metric("run_noise_rms", stream=stream), "its levels")


@pytest.mark.long
def test_the_shipped_files_are_valid_and_the_rules_pass_their_tests():
    assert f"{len(RULES)} rules found" in run_tool(
        "promtool", "check", "config", FILES / "prometheus.yml"
    )
    assert "SUCCESS" in run_tool("promtool", "test", "rules", FILES / "streamcpd.rules.test.yml")


def test_each_alert_is_tested_silent_and_firing_and_has_a_runbook_entry():
    cases = yaml.safe_load((FILES / "streamcpd.rules.test.yml").read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    for rule in RULES:
        name = rule["alert"]
        assert {bool(c["exp_alerts"]) for c in checks if c["alertname"] == name} == {False, True}
        assert rule["annotations"]["runbook"] == f"docs/monitoring.md#{name.lower()}"
        assert f"\n### {name}\n" in manual


def test_the_rules_use_only_metrics_that_exist(running):
    used = {name for rule in RULES for name in re.findall(r"streamcpd_\w+", rule["expr"])}
    assert used <= set(re.findall(r"^# TYPE (\w+)", running.get("/metrics")[1], re.M))


@pytest.mark.long
def test_promtool_accepts_the_metrics(running):
    record_a_run(running, "with levels")
    running.feed(steps(1), ODD_NAME)
    assert run_tool("promtool", "check", "metrics", input=running.get("/metrics")[1]) == ""


@contextmanager
def webhook():
    """Yields its address, and a list that gains each alert's path and labels."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            received.extend((self.path, alert["labels"]) for alert in message["alerts"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"127.0.0.1:{server.server_port}", received
        finally:
            server.shutdown()


@contextmanager
def serving(program, config, address, *flags):
    command = [program, f"--config.file={config}", f"--web.listen-address={address}", *flags]
    with subprocess.Popen(command, cwd=config.parent) as process:
        try:
            yield
        finally:
            process.kill()


def adapted(name, folder, replacements):
    """A copy of a shipped file, with the test's addresses and pace."""
    text = (FILES / name).read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


def query(prometheus, expression):
    """The series that have a number as their value. None while Prometheus is starting."""
    with suppress(ConnectionError), closing(HTTPConnection(prometheus, timeout=30)) as connection:
        connection.request("GET", "/api/v1/query?" + urlencode({"query": expression}))
        response = connection.getresponse()
        if response.status != 503:
            answer = json.load(response)
            assert answer["status"] == "success", (expression, answer)
            return [s for s in answer["data"]["result"] if math.isfinite(float(s["value"][1]))]


def as_grafana_sends(expression, instance):
    variables = {"$instance": instance, "$stream": ".*", "$__rate_interval": "1m", "$__range": "1h"}
    for name, value in variables.items():
        expression = expression.replace(name, value)
    assert "$" not in expression
    return expression


def check_dashboard(prometheus, daemon):
    def ask(expression):
        expression = as_grafana_sends(expression, daemon.http)
        return wait_until(lambda: query(prometheus, expression), f"data for {expression}", 20)

    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            legend = set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
            assert legend <= ask(target["expr"])[0]["metric"].keys(), panel["title"]

    choices = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        choices[variable["name"]] = {series["metric"][label] for series in ask(selector)}
    assert choices == {"instance": {daemon.http}, "stream": STREAMS}

    (annotation,) = DASHBOARD["annotations"]["list"]
    marks = {s["metric"]["stream"]: float(s["value"][1]) for s in ask(annotation["expr"])}
    assert marks == {alarm["stream"]: 1000 * alarm["time"] for alarm in daemon.alarms()}


@pytest.mark.long
def test_a_change_reaches_the_webhook_and_every_dashboard_query_has_data(daemon, tmp_path):
    programs = tool("prometheus"), tool("prometheus-alertmanager", "alertmanager")
    closed = f'[[notify]]\nname = "lab"\nurl = "http://127.0.0.1:{free_ports(1)[0]}/"'
    daemon.start(f"[defaults]\nwindow = 200\nstale_seconds = 600\n[streams.quiet]\n{closed}")
    daemon.feed(steps(0), "quiet")
    daemon.post("/runs/start", {"stream": "eeg"})
    daemon.post("/mute", {"stream": "eeg", "seconds": 600})
    record_a_run(daemon, "eeg")
    daemon.post("/runs/start", {"stream": "muted"})
    assert daemon.post("/mute", {"stream": "muted", "seconds": 600})[0] == 200
    daemon.feed(steps(1), "early")  # its first alarm comes before the first scrape
    daemon.post("/runs/start", {"stream": "routine"})
    daemon.post("/mute", {"stream": "routine", "seconds": 600})
    daemon.feed(visits("ab"), "routine", rate_hz=10)
    for state in 0, 1:
        label = {"stream": "routine", "state": state, "name": ODD_NAME, "expected": True}
        assert daemon.post("/states/label", label)[0] == 200
    daemon.post("/mute", {"stream": "routine", "seconds": 0})
    prometheus, alertmanager = (f"127.0.0.1:{port}" for port in free_ports(2))
    with ExitStack() as stack:
        hook, received = stack.enter_context(webhook())
        config = adapted("alertmanager.yml", tmp_path, {"127.0.0.1:5001": hook})
        stack.enter_context(
            serving(
                programs[1], config, alertmanager, "--cluster.listen-address=", "--storage.path=am"
            )
        )
        shutil.copy(FILES / "streamcpd.rules.yml", tmp_path)
        changes = {"127.0.0.1:9570": daemon.http, "127.0.0.1:9093": alertmanager, ": 5s": ": 1s"}
        config = adapted("prometheus.yml", tmp_path, changes)
        flags = "--storage.tsdb.path=tsdb", "--rules.alert.resend-delay=1s"
        stack.enter_context(serving(programs[0], config, prometheus, *flags))

        def told(stream):
            labels = {"alertname": "StreamcpdChangeDetected", "severity": "critical"}
            labels |= {"job": "streamcpd", "instance": daemon.http, "stream": stream}
            return ("/experimenters", labels) in received

        wait_until(lambda: told("early"), "the alert for the early alarm")
        x = steps(0, every=900)
        x[300:, 2] = 0
        daemon.feed(x, "muted", rate_hz=100)
        wait_until(
            lambda: query(prometheus, 'streamcpd_faults_open{stream="muted"} > 0'), "a scrape"
        )
        assert daemon.alarms("muted")
        daemon.post("/mute", {"stream": "muted", "seconds": 0})
        daemon.feed(visits("aba", seed=1), "routine")
        returns = 'streamcpd_regimes_total{stream="routine", kind="expected"} == 3'
        wait_until(lambda: query(prometheus, returns), "a scrape of the returns")
        daemon.feed(steps(1), ODD_NAME)  # a stream that Prometheus has never seen
        wait_until(lambda: told(ODD_NAME), "the alert for the new stream")
        outlasting = 'ALERTS{alertname="StreamcpdRigFault", stream="muted"}'
        wait_until(lambda: query(prometheus, outlasting), "the fault that outlasted its mute")
        firing = query(prometheus, 'ALERTS{alertstate="firing"}')
        assert sorted(s["metric"]["stream"] for s in firing) == ["early", "muted", ODD_NAME]
        assert query(prometheus, 'ALERTS{alertname="StreamcpdReceiverFailing", receiver="lab"}')
        daemon.feed(steps(0, seed=1), "quiet")  # so that there is a rate of tests
        check_dashboard(prometheus, daemon)
