"""Send notifications by a webhook or a command. Neither can delay or harm the run."""

import json
import logging
import os
import subprocess
import threading
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryocal import programs
from cryocal.config.unattended import NotifyConfig, Occasion

log = logging.getLogger(__name__)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects, which would drop the message and look like success."""

    def redirect_request(self, *arguments: Any) -> None:
        return None


class Notifier:
    def __init__(self, config: NotifyConfig, name: str, run: Path, on_failure: Callable[[str], None]) -> None:
        self._config = config
        self._about = {"name": name, "run": str(run.absolute())}
        self._on_failure = on_failure
        self._threads: list[threading.Thread] = []

    def send(self, occasion: Occasion, state: str, message: str) -> None:
        if occasion not in self._config.on:
            return
        text = f"cryocal, {self._about['name'] or self._about['run']}: {message}"
        payload = {"event": occasion, "state": state, "message": message, "text": text, **self._about}
        for kind, deliver in (("webhook", self._post), ("command", self._call)):
            if getattr(self._config, kind):
                self._threads.append(
                    threading.Thread(target=self._deliver_or_warn, args=(kind, deliver, payload), daemon=True)
                )
                self._threads[-1].start()

    def wait(self) -> None:
        """Wait for the notifications that are still being sent, up to the timeout."""
        deadline_s = time.monotonic() + self._config.timeout_s + 1
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))

    def _deliver_or_warn(self, kind: str, deliver: Callable[[dict[str, str]], None], payload: dict[str, str]) -> None:
        try:
            deliver(payload)
        except Exception as error:
            reason = str(error).replace(self._config.webhook or "\0", "the webhook")
            log.warning("The %s failed: %s", kind, reason)
            self._on_failure(f"{kind.capitalize()} notification failed: {reason}")

    def _post(self, payload: dict[str, str]) -> None:
        assert self._config.webhook is not None
        # Chat services read these three as markup in `text`.
        shown = payload["text"].replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        body = json.dumps(payload | {"text": shown}).encode()
        request = urllib.request.Request(self._config.webhook, body, {"Content-Type": "application/json"})
        urllib.request.build_opener(_NoRedirects).open(request, timeout=self._config.timeout_s).close()

    def _call(self, payload: dict[str, str]) -> None:
        assert self._config.command is not None
        variables = {f"CRYOCAL_{key.upper()}": value.replace("\0", "") for key, value in payload.items()}
        subprocess.run(
            programs.with_full_path(self._config.command),
            input=json.dumps(payload).encode(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | variables,
            timeout=self._config.timeout_s,
            check=True,
            **programs.apart_from_console(),  # or the Ctrl-C that it is to report would end it
        )
