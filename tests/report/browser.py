"""Headless chromium with a real pointer, driven by its DevTools protocol over a pipe."""

import json
import os
import subprocess
from contextlib import contextmanager
from itertools import count

_FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    "disable-sync remote-debugging-pipe window-size=1280,900"
)


class Page:
    def __init__(self, process):
        self._process, self._ids, self._unread, self._session, self.requests = process, count(1), b"", {}, []
        target = self.ask("Target.createTarget", url="about:blank")["targetId"]
        self._session = {"sessionId": self.ask("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]}
        self.ask("Page.enable")
        self.ask("Network.enable")
        self.ask("Network.emulateNetworkConditions", offline=True, latency=0, downloadThroughput=0, uploadThroughput=0)

    def _until(self, is_wanted):
        while True:
            while b"\0" not in self._unread:
                chunk = self._process.stdout.read1()
                assert chunk, "chromium ended"
                self._unread += chunk
            text, _, self._unread = self._unread.partition(b"\0")
            message = json.loads(text)
            if message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
            if is_wanted(message):
                return message

    def _send(self, method, params):
        number = next(self._ids)
        message = {"id": number, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        return number

    def ask(self, method, **params):
        number = self._send(method, params)
        return self._until(lambda message: message.get("id") == number)["result"]

    def open(self, path):
        self._send("Page.navigate", {"url": path.as_uri()})
        self._until(lambda message: message.get("method") == "Page.loadEventFired")

    def value(self, expression):
        return self.ask("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def point(self, image, left, top):
        """Move the pointer to these shares of an image, and return the text of each label that then shows."""
        find = f"document.querySelector({json.dumps(image)})"
        box = self.value(f"{find}.scrollIntoView({{block: 'center'}}); {find}.getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + left * box["width"], "y": box["y"] + top * box["height"]}
        self.ask("Input.dispatchMouseEvent", type="mouseMoved", **place)
        labels = "[...document.querySelectorAll('[role=tooltip]')]"
        return self.value(f"{labels}.filter(label => label.checkVisibility()).map(label => label.innerText)")


@contextmanager
def chromium(profile):
    flags = [f"--{flag}" for flag in _FLAGS.split()] + ["--no-sandbox"] * (os.geteuid() == 0)
    # Chromium reads its commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", "chromium", *flags, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Page(process)
        finally:
            process.terminate()
