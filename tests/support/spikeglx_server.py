"""A stand-in for SpikeGLX's command server, as a process of its own, with the real one's limits.

It follows the behaviour of SpikeGLX's CmdServer.cpp: a thread for each client, which is hung up on
after five errors in a row or 10 s of silence, and only the last seconds of samples are kept. What
the operator would do is answered with the log so far.
"""

import socketserver
import sys
import threading
import time
from contextlib import suppress

import numpy as np

from tests.support.operated import Operated, obey

READING = {
    "ISRUNNING",
    "ISSAVING",
    "GETSTREAMFILESTART",
    "GETRUNNAME",
    "GETSTREAMNP",
    "GETSTREAMACQCHANS",
    "GETSTREAMSAMPLERATE",
    "GETSTREAMSAMPLECOUNT",
    "GETSTREAMI16TOVOLTS",
    "GETSTREAMSN",
    "GETGEOMMAP",
    "FETCH",
}


class RefusalError(Exception):
    pass


class Rig:
    """`files` has each probe's samples (n, AP + LF + SY) as .npy, which are played in a loop.

    With a `speed` its count follows the clock; otherwise the operator sets `count`.
    """

    unused = ()  # the channels that its geometry marks so
    file_start = None  # while it is saving
    volts, first_row = 1e-6, 0  # of its table of gains and sites

    def __init__(self):
        self.running, self.name, self.count, self.speed, self.since = False, None, 0, 0, 0.0
        self.rate, self.kept, self.n_lf, self.samples = 30_000.0, 2.0, 0, []
        self.unknown, self.garbled = [], {}
        self.errors, self.commands, self.connections = [], {}, 0

    def operate(self, files=None, **state):
        if files is not None:
            self.samples = [np.load(file, mmap_mode="r") for file in files]
        self.count, self.since = self.sample_count(), time.monotonic()
        vars(self).update(state)
        return {key: getattr(self, key) for key in ("errors", "commands", "connections", "count")}

    def sample_count(self):
        passed = (time.monotonic() - self.since) * self.speed
        return (self.count + int(passed * self.rate)) * self.running

    def answer(self, command, words):
        if command not in READING or command in self.unknown:
            raise RefusalError(f"CmdWorker: Unknown command [{command}].")
        if command == "ISRUNNING":
            return f"{self.running:d}\n"
        if command == "ISSAVING":
            return f"{self.file_start is not None:d}\n"
        if self.name is None:
            raise RefusalError(f"{command}: Run parameters never validated.")
        if command == "GETRUNNAME":
            return f"{self.name}\n"
        if command == "GETGEOMMAP":
            words = ["2", *words]
        if words[0] != "2":
            raise RefusalError(f"{command}: only probes are asked for in these tests.")
        if command == "GETSTREAMNP":
            return f"{len(self.samples)}\n"
        if not 0 <= (probe := int(words[1])) < len(self.samples):
            raise RefusalError(f"{command}: imec stream-ip must be in range.")
        n_ap = self.samples[probe].shape[1] - self.n_lf - 1
        if command == "FETCH":
            return self.fetch(self.samples[probe], int(words[2]), int(words[3]), words[4])
        if command == "GETSTREAMI16TOVOLTS":
            return f"{self.volts * (1 + int(words[2]) % 2):g}\n"
        if command == "GETGEOMMAP":
            head = "head_partNumber=NP2010\nhead_numShanks=4\nhead_shankPitch=250\n"
            return f"{head}head_shankWidth=70\n" + "".join(
                f"ch{c}_s=1\nch{c}_x={27 + c % 2 * 32}\nch{c}_z={(self.first_row + c // 2) * 15}\n"
                f"ch{c}_u={int(c not in self.unused)}\n"
                for c in range(n_ap)
            )
        return {
            "GETSTREAMACQCHANS": f"{n_ap} {self.n_lf} 1\n",
            "GETSTREAMSN": f"{18005116811 + probe} 24\n",
            "GETSTREAMSAMPLERATE": f"{self.rate:.6f}\n",
            "GETSTREAMFILESTART": f"{self.file_start or 0}\n",
            "GETSTREAMSAMPLECOUNT": f"{self.sample_count()}\n",
        }[command]

    def fetch(self, samples, first, most, channels):
        if not self.running:
            raise RefusalError("FETCH: Not running or stream not enabled.")
        if first < (count := self.sample_count()) - self.kept * self.rate:
            raise RefusalError("FETCH: Too late.")
        data = samples.take(np.arange(first, min(first + most, count)), axis=0, mode="wrap")
        if len(data) and channels != "-1#":
            data = data.take(sorted({int(c) for c in channels.split("#") if c}), axis=1)
        head = f"BINARY_DATA {data.shape[1]} {len(data)} uint64({first})\n"
        return head.encode() + data.astype("<i2", copy=False).tobytes()

    def reply(self, line):
        command, *words = line.decode().split()
        self.commands[command] = self.commands.get(command, 0) + 1
        try:
            answer = self.garbled.get(command) or self.answer(command, words)
        except RefusalError as error:
            self.errors.append(str(error))
            return f"ERROR {error}\n".encode()
        return (answer if isinstance(answer, bytes) else answer.encode()) + b"OK\n"


def serve(port):
    rig, lock = Rig(), threading.Lock()

    class Client(socketserver.StreamRequestHandler):
        timeout, disable_nagle_algorithm = 10, True

        def handle(self):
            rig.connections += 1
            n_errors = 0
            with suppress(OSError):
                while n_errors < 5 and (line := self.rfile.readline()):
                    with lock:
                        reply = rig.reply(line)
                    n_errors = (n_errors + 1) * reply.startswith(b"ERROR ")
                    self.wfile.write(reply)

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", port), Client) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def operate(**state):
            with lock:
                return rig.operate(**state)

        obey(operate)


def stand_in(port):
    return Operated(__name__, port)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
