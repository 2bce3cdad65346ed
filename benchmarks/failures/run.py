"""A run of failures: each kind once in every round, in a new order."""

import random
import time
from bisect import bisect
from collections import Counter
from functools import partial
from http.server import HTTPServer
from itertools import count, islice, product
from pathlib import Path

from benchmarks.failures.audit import audit
from benchmarks.failures.blindness import Blindness
from benchmarks.failures.cast import RECEIVERS, STREAMS, Listener, Rig, Victim
from benchmarks.failures.kinds import of_the_lab, of_the_machine, of_those_who_listen
from benchmarks.failures.notifications import Post
from tests.support.receivers import receiving


def run(folder: Path, n_failures: int, seed: int) -> tuple[dict, dict]:
    chance, done = random.Random(seed), Counter[str]()
    with receiving() as server, Victim(folder, server) as daemon:
        rigs = [Rig(daemon.input, stream) for stream in STREAMS]
        listeners = [Listener(daemon.publish), Listener(daemon.publish)]
        kinds = of_the_machine(daemon, chance) | of_the_lab(daemon, rigs, chance)
        kinds |= of_those_who_listen(listeners[1], server, chance)
        blindness = Blindness(daemon, rigs, server, chance)
        kinds |= blindness.kinds()
        rounds = (kind for _ in count() for kind in chance.sample(list(kinds), len(kinds)))
        daemon.revive()
        for actor in (*rigs, *listeners):
            actor.start()
        try:
            daemon.wait_for(lambda: all(map(daemon.alarms, STREAMS)), "the first alarms")
            for kind in islice(rounds, n_failures):
                time.sleep(chance.uniform(0, 1))  # so that failures meet in every state
                kinds[kind]()
                done[kind] += 1
            blindness.mend_share()
            _recover(daemon, rigs, listeners[1], server)
            _end_runs(daemon, server)
            listeners.append(Listener(daemon.publish))  # it is given both journals whole
            listeners[-1].start()
            _wait_for_the_last(daemon, listeners)
        finally:
            for actor in (*rigs, *listeners):
                actor.done.set()
                actor.join()
    taken = {id(body) for _, body in server.got}
    posts = [
        Post(name, body, bisect(daemon.births, number), id(body) in taken)
        for number, (name, body, _) in enumerate(server.tried)
    ]
    *heard, kept = (each.heard for each in listeners)
    figures, broken = audit(daemon.whole_log(), heard, kept, posts)
    counts, cases = blindness.audit()
    return dict(sorted(done.items())) | figures | counts, broken | cases


def _recover(daemon: Victim, rigs: list[Rig], visitor: Listener, server: HTTPServer) -> None:
    """Both streams must alarm again. Then the rigs fall silent, and the daemon restarts."""
    daemon.set_disk(is_full=False)
    server.statuses.clear()
    visitor.away, since = False, daemon.json("/status")["last_id"]
    for rig in rigs:
        rig.orders.append(partial(rig.start_run, "the last"))

    def have_alarmed() -> bool:
        alarms = daemon.json(f"/alarms?after={since}")
        return {a["stream"] for a in alarms if a["run_label"] == "the last"} == set(STREAMS)

    daemon.wait_for(have_alarmed, "both streams to alarm again", timeout=120)
    for rig in rigs:
        rig.done.set()
        rig.join()
    daemon.stop()
    daemon.revive()


def _end_runs(daemon: Victim, server: HTTPServer) -> None:
    """Each receiver must hear that the rigs did not come back, and then that their runs ended."""

    def last_word_is(event: str) -> bool:
        last = {
            (name, body["stream"]): body["event"]
            for name, body, _ in server.tried[daemon.births[-1] :]
            if body.get("event") in ("stale", "stale_ended")
        }
        return last == dict.fromkeys(product(RECEIVERS, STREAMS), event)

    daemon.wait_for(lambda: last_word_is("stale"), "word of the silence")
    for stream in STREAMS:
        daemon.post("/runs/end", {"stream": stream})
    daemon.wait_for(lambda: last_word_is("stale_ended"), "word of the ends")


def _wait_for_the_last(daemon: Victim, listeners: list[Listener]) -> None:
    def have_all_heard() -> bool:
        status = daemon.json("/status")
        ends = [str(status["last_id"]), str(status["last_serial"])]
        return not any(receiver["waiting"] for receiver in status["notify"]) and all(
            each.position.startswith(status["journal"]) and each.position.split(":")[1::2] == ends
            for each in listeners
        )

    daemon.wait_for(have_all_heard, "the subscribers and the receivers")
