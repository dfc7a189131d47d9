import http.server
import json
import sys
import threading

import pytest

from support import SMALL, cli, quick_text

NAME = '$(touch pwned); `touch pwned` & "<!channel>" %PATH%'
FAULTS = [{"kind": "timeout", "after_sweeps": 2, "lasts": "1 min"}, {"kind": "stall", "after_sweeps": 6}]


@pytest.fixture
def webhook():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            server.may_answer.wait(30)
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        server.heard, server.status, server.may_answer = [], 200, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/hook/SECRET"
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.may_answer.set()
        server.shutdown()


def run(tmp_path, notify, faults=(), status=0):
    text = quick_text(SMALL | {"name": NAME, "notify": notify, "simulator.faults": list(faults)})
    (tmp_path / "bench.toml").write_text(text, "utf-8")
    return cli("run", tmp_path / "bench.toml", "--out", tmp_path / "run", status=status)


@pytest.mark.slow
def test_a_webhook_hears_of_a_pause_once_a_failure_and_the_finish(webhook, tmp_path):
    run(tmp_path, {"webhook": webhook.url}, FAULTS, status=1)
    cli("resume", tmp_path / "run")
    heard = {news["event"]: news for news in webhook.heard}
    assert sorted(news["state"] for news in webhook.heard) == ["complete", "failed", "paused"]
    assert "following error" in heard["failure"]["message"]
    assert heard["finish"]["name"] == NAME
    assert "<!channel>" not in heard["finish"]["text"]
    for name in ("report.html", "run.json", "run.log"):
        assert "SECRET" not in (tmp_path / "run" / name).read_text("utf-8")


@pytest.mark.slow
def test_a_command_gets_names_as_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heard = "[json.load(sys.stdin), os.environ['CRYOCAL_NAME'], sys.argv[1]]"
    script = f"import json, os, sys; json.dump({heard}, open('heard', 'w'))"
    run(tmp_path, {"command": [sys.executable, "-c", script, NAME], "on": ["finish"]}, FAULTS[:1])
    news, variable, argument = json.loads((tmp_path / "heard").read_text())
    assert (news["event"], news["name"], variable, argument) == ("finish", NAME, NAME, NAME)
    assert not (tmp_path / "pwned").exists()


@pytest.mark.slow
@pytest.mark.parametrize("status", [500, 302, "hangs"])
def test_a_webhook_that_fails_harms_nothing(webhook, tmp_path, status):
    webhook.status = 200 if status == "hangs" else status
    if status == "hangs":
        webhook.may_answer.clear()
    done = run(tmp_path, {"webhook": webhook.url, "timeout": "0.2 s"}, FAULTS[:1])
    assert "Webhook notification failed" in done.stderr
    assert "SECRET" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["no such program"], [sys.executable, "-c", "1 / 0"], [sys.executable, "-c", "while True: pass"]]
)
def test_a_command_that_fails_harms_nothing(tmp_path, command):
    assert "Command notification failed" in run(tmp_path, {"command": command, "timeout": "0.3 s"}).stderr


def test_a_doubtful_calibration_is_told_while_the_run_goes_on(webhook, tmp_path):
    below_the_lines = {"experiment.sweep.start": "100 MHz", "experiment.sweep.stop": "400 MHz"}
    changes = below_the_lines | {"notify": {"webhook": webhook.url, "on": ["warning"]}}
    (tmp_path / "bench.toml").write_text(quick_text(SMALL | changes), "utf-8")
    cli("run", tmp_path / "bench.toml", "--out", tmp_path / "run", status=1)
    (news,) = webhook.heard
    assert news["state"] == "running"
    assert "unreliable at every frequency" in news["message"]
