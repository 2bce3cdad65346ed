"""A server on loopback for notifications. A path's first part, or a topic, names a receiver."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

SECRET = "s3cr3t"


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if not self.headers["Content-Type"].startswith("text/plain"):
            body = json.loads(body)
        server, name = self.server, urlsplit(self.path).path.split("/")[1] or body["topic"]
        server.tried.append((name, body, self.headers))
        status = server.statuses.get(name, 200)
        if name == "stuck" or status == "stalls":
            server.released.wait(60)
        if status in ("stalls", "hangs up"):
            return
        if status == 200:
            server.got.append((name, body))
        with suppress(ConnectionError):  # the daemon has given up waiting
            self.send_response(status)
            for key, value in server.headers.get(name, {}).items():
                self.send_header(key, value)
            self.end_headers()
            self.wfile.write(server.answers.get(name, b""))

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.got, server.statuses, server.released = [], {}, threading.Event()
        server.tried, server.headers, server.answers = [], {}, {}
        server.tries = lambda name: [body for path, body, _ in server.tried if path == name]
        server.of = lambda name: [body for path, body in server.got if path == name]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


def table(server, name, scheme="http", **keys):
    url = f"{scheme}://user:{SECRET}@127.0.0.1:{server.server_port}/{name}/{SECRET}"
    lines = (f"{key} = {json.dumps(v)}\n" for key, v in {"url": url, "name": name, **keys}.items())
    return "[[notify]]\n" + "".join(lines)
