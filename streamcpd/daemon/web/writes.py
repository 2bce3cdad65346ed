"""The routes that change something. `app.py` puts the same guards before them all."""

from typing import Literal

from flask import Blueprint, Response
from msgspec.structs import replace

from streamcpd.daemon.selection import Selection, Whole
from streamcpd.daemon.settings.schema import Table
from streamcpd.daemon.web.exchange import as_json, body, found, the_daemon
from streamcpd.events import Verdict
from streamcpd.wire.protocol import Phase, RunEvent, check_run_label

routes = Blueprint("writes", __name__)

_LONGEST_MUTE_DAYS, _LONGEST_NOTE, _LONGEST_NAME = 30, 500, 64

VerdictOrNew = Verdict | Literal["new"]  # "new" takes a verdict back


def _check_note(note: str | None) -> None:
    if len(note or "") > _LONGEST_NOTE:
        raise ValueError(f"a note is at most {_LONGEST_NOTE} characters")


class _Review(Table, frozen=True):
    verdict: VerdictOrNew = "acknowledged"
    note: str | None = None
    replaces: str | None = None

    def __post_init__(self) -> None:
        _check_note(self.note)


class _ReviewOfAll(Selection, frozen=True, kw_only=True):
    """Only of new ones, so that it overwrites nobody's verdict or note.

    "new" undoes an acknowledgement of the `ids` that it answered with. It leaves alone what has
    been called real or false since, or has a note.
    """

    verdict: VerdictOrNew = "acknowledged"
    note: str | None = None
    ids: frozenset[Whole] | None = None

    def __post_init__(self) -> None:
        if self.verdict == "new" and self.ids is None:
            raise ValueError("give the ids that are to be new again")
        _check_note(self.note)


class _Mute(Table, frozen=True):
    stream: str
    seconds: float

    def __post_init__(self) -> None:
        if not 0 <= self.seconds <= _LONGEST_MUTE_DAYS * 86_400:
            raise ValueError(f"a mute lasts from 0 s to at most {_LONGEST_MUTE_DAYS} days")


class _OfStream(Table, frozen=True):
    stream: str


class _Start(_OfStream, frozen=True):
    label: str | None = None
    setup: bool = False

    def __post_init__(self) -> None:
        check_run_label(self.label)


class _Phase(_OfStream, frozen=True):
    phase: Phase


class _Marks(_OfStream, frozen=True):
    """A `mark` of None takes theirs away."""

    channels: list[str]
    mark: Literal["bad", "unused"] | None


class _Label(_OfStream, frozen=True):
    """`state` is a number or an id. An empty `name` takes the name away."""

    state: int | str
    name: str | None = None
    expected: bool | None = None

    def __post_init__(self) -> None:
        if self.name is None and self.expected is None:
            raise ValueError("give name, expected or both")
        name = self.name or ""
        if not name.isprintable() or len(name) > _LONGEST_NAME:
            raise ValueError(f"a state's name is up to {_LONGEST_NAME} printable characters")
        if name.strip().isdecimal():
            raise ValueError("a state's name cannot be a number, which would mean another state")


class _Test(Table, frozen=True):
    name: str | None = None


@routes.post("/<any(alarm, fault):noun>s/<id:number>/review")
def _review_one(noun: str, number: int) -> Response:
    admin, asked = the_daemon().admin, body(_Review)
    admin.review(noun, [number], asked.verdict, asked.note, asked.replaces)
    return as_json(found(next(admin.read(noun, [number]), None), f"{noun} {number}"))


@routes.post("/<any(alarm, fault):noun>s/review")
def _review_all(noun: str) -> Response:
    admin, asked = the_daemon().admin, body(_ReviewOfAll)
    if asked.verdict == "new":
        ids = admin.select(noun, replace(asked, status="acknowledged")).ids.tolist()
    else:
        selected = admin.select(noun, asked)
        ids = selected.ids[selected.is_new].tolist()
    if asked.ids is not None:
        ids = [number for number in ids if number in asked.ids]
    if asked.verdict == "new":
        ids = [each.id for each in admin.read(noun, ids) if not (each.review and each.review.note)]
    return as_json({"marked": admin.review(noun, ids, asked.verdict, asked.note, None), "ids": ids})


@routes.post("/mute")
def _mute() -> Response:
    asked = body(_Mute)
    mute = the_daemon().admin.mute(asked.stream, asked.seconds)
    return as_json(found(mute, f"stream {asked.stream!r}"))


@routes.post("/runs/start")
def _start_run() -> Response:
    asked = body(_Start)
    phase: Phase = "setup" if asked.setup else "recording"
    run = the_daemon().admin.hear(RunEvent(asked.stream, "start", asked.label, phase=phase))
    return as_json(found(run, "such stream"))


@routes.post("/runs/phase")
def _enter_phase() -> Response:
    asked = body(_Phase)
    run = the_daemon().admin.hear(RunEvent(asked.stream, "phase", phase=asked.phase))
    return as_json(found(run, f"open run on a stream {asked.stream!r}"))


@routes.post("/channels/mark")
def _mark_channels() -> Response:
    asked = body(_Marks)
    marks = the_daemon().admin.mark_channels(asked.stream, asked.channels, asked.mark)
    return as_json(found(marks, f"stream {asked.stream!r}"))


@routes.post("/runs/end")
def _end_run() -> Response:
    stream = body(_OfStream).stream
    run = the_daemon().admin.hear(RunEvent(stream, "end"))
    return as_json(found(run, f"run on a stream {stream!r}"))


@routes.post("/states/label")
def _label_state() -> Response:
    asked = body(_Label)
    name = asked.name and asked.name.strip()
    state = the_daemon().admin.label_state(asked.stream, asked.state, name, asked.expected)
    return as_json(found(state, f"state {asked.state!r} on a stream {asked.stream!r}"))


@routes.post("/notify/test")
def _test_receivers() -> Response:
    name = body(_Test).name
    wanted = f"[[notify]] table named {name!r}" if name else "[[notify]] table"
    return as_json(found(the_daemon().admin.test_receivers(name), wanted))
