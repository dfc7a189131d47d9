"""One tab of Chromium or of Firefox, behind the same few methods."""

import contextlib
import itertools
import json
import subprocess
import time

from playwright.sync_api import Error, sync_playwright
from websockets.sync.client import connect

PATIENCE_S = 120
_HEIGHT_PX = 844
_NO_NETWORK = 'user_pref("network.dns.disabled", true);\nuser_pref("network.captive-portal-service.enabled", false);\n'


class Tab:
    """A subclass gives `open(path, width_px)` and `value(expression)`."""

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(each => each.innerText)")

    def boxes(self):
        """The tone and the headline of each box of the first screen."""
        boxes = "[...document.querySelectorAll('.answers .answer')]"
        return self.value(f"{boxes}.map(box => box.classList[1] + ': ' + box.querySelector('.headline').innerText)")

    def table(self, number=0):
        rows = f"[...document.querySelectorAll('table')[{number}].rows]"
        headings, *rows = self.value(f"{rows}.map(row => [...row.cells].map(cell => cell.textContent))")
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def wait_for(self, condition):
        """Wait until a function of no arguments is true. The page may reload meanwhile."""
        until_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < until_s:
            with contextlib.suppress(Error, IndexError):
                if condition():
                    return
            time.sleep(0.2)
        raise AssertionError(f"The page did not change as expected. It shows {self.texts('.answers')}.")


class ChromiumTab(Tab):
    def __init__(self, page):
        self._page = page

    def open(self, path, width_px=390):
        self._page.set_viewport_size({"width": width_px, "height": _HEIGHT_PX})
        self._page.goto(path.as_uri(), timeout=1000 * PATIENCE_S)

    def value(self, expression):
        return self._page.evaluate(expression)


class FirefoxTab(Tab):
    """Speaks WebDriver BiDi, because Playwright drives only its own build of Firefox."""

    def __init__(self, socket):
        self._socket, self._ids = socket, itertools.count()
        self.send("session.new", capabilities={})
        self.context = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **parameters):
        self._socket.send(json.dumps({"id": (number := next(self._ids)), "method": method, "params": parameters}))
        while (reply := json.loads(self._socket.recv(PATIENCE_S))).get("id") != number:
            pass
        if reply["type"] == "error":
            raise Error(reply["message"])
        return reply["result"]

    def open(self, path, width_px=390):
        self.send(
            "browsingContext.setViewport", context=self.context, viewport={"width": width_px, "height": _HEIGHT_PX}
        )
        self.send("browsingContext.navigate", context=self.context, url=path.as_uri(), wait="complete")

    def value(self, expression):
        script = f"(async () => JSON.stringify(await ({expression}) ?? null))()"
        reply = self.send("script.evaluate", expression=script, target={"context": self.context}, awaitPromise=True)
        if reply["type"] == "exception":
            raise Error(reply["exceptionDetails"]["text"])
        return json.loads(reply["result"]["value"])


@contextlib.contextmanager
def chromium_tab(program):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        yield ChromiumTab(browser.new_page())
        browser.close()


@contextlib.contextmanager
def firefox_tab(program, profile):
    (profile / "user.js").write_text(_NO_NETWORK)
    command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = _port_of(process, profile / "WebDriverBiDiServer.json")
            with connect(
                f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None, open_timeout=PATIENCE_S
            ) as socket:
                yield FirefoxTab(socket)
        finally:
            process.terminate()


def _port_of(process, announcement):
    until_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < until_s and process.poll() is None:
        with contextlib.suppress(OSError, ValueError):
            return json.loads(announcement.read_text())["ws_port"]
        time.sleep(0.1)
    raise AssertionError("Firefox did not start.")
