"""The routes that change something."""

import re
from http import HTTPStatus
from typing import Any, Literal
from wsgiref.types import WSGIEnvironment

import msgspec

from streamcpd.daemon.selection import NoteConflictError, Selection
from streamcpd.daemon.settings.schema import Table
from streamcpd.daemon.web.access import refusal_of
from streamcpd.daemon.web.responses import Response, as_json, text
from streamcpd.daemon.web.view import AdminView, Viewable
from streamcpd.wire.protocol import MessageError, RunEvent, check_run_label

WRITABLE = re.compile(
    r"/mute|/runs/(start|end)|/notify/test|/states/label|/(alarm|fault)s(?:/([0-9]{1,15}))?/review"
)
_LONGEST_MUTE_DAYS, _LONGEST_NOTE, _LONGEST_NAME = 30, 500, 64

Verdict = Literal["acknowledged", "real", "false"]


def _check_note(note: str | None) -> None:
    if len(note or "") > _LONGEST_NOTE:
        raise ValueError(f"a note is at most {_LONGEST_NOTE} characters")


class _Review(Table, frozen=True):
    verdict: Verdict = "acknowledged"
    note: str | None = None
    replaces: str | None = None

    def __post_init__(self) -> None:
        _check_note(self.note)


class _ReviewOfAll(Selection, frozen=True, kw_only=True):
    """Only of new ones, so that it overwrites nobody's verdict or note."""

    verdict: Verdict = "acknowledged"
    note: str | None = None

    def __post_init__(self) -> None:
        _check_note(self.note)


class _Mute(Table, frozen=True):
    stream: str
    seconds: float

    def __post_init__(self) -> None:
        if not 0 <= self.seconds <= _LONGEST_MUTE_DAYS * 86_400:
            raise ValueError(f"a mute lasts from 0 s to at most {_LONGEST_MUTE_DAYS} days")


class _End(Table, frozen=True):
    stream: str


class _Start(_End, frozen=True):
    label: str | None = None

    def __post_init__(self) -> None:
        check_run_label(self.label)


class _Label(_End, frozen=True):
    """`state` is a number or an id. An empty `name` takes the name away."""

    state: int | str
    name: str | None = None
    expected: bool | None = None

    def __post_init__(self) -> None:
        if self.name is None and self.expected is None:
            raise ValueError("give name, expected or both")
        if not (name := self.name or "").isprintable() or len(name) > _LONGEST_NAME:
            raise ValueError(f"a state's name is up to {_LONGEST_NAME} printable characters")
        if name.strip().isdecimal():
            raise ValueError("a state's name cannot be a number, which would mean another state")


class _Test(Table, frozen=True):
    name: str | None = None


def write(daemon: Viewable, request: WSGIEnvironment) -> Response:
    if refusal := refusal_of(daemon.config, request):
        return refusal
    try:
        outcome, subject = _carry_out(
            daemon.admin, request["PATH_INFO"], request["wsgi.input"].read()
        )
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        return text(f"not understood: {str(error)[:200]}", HTTPStatus.BAD_REQUEST)
    except MessageError as error:
        return text(str(error), HTTPStatus.BAD_REQUEST)
    except NoteConflictError as error:
        words = f"somebody has just changed the note to “{error}”; send yours again to replace it"
        return text(words, HTTPStatus.CONFLICT)
    except TimeoutError:
        return text("the main loop has stalled", HTTPStatus.SERVICE_UNAVAILABLE)
    if outcome is None:
        return text(f"there is no {subject[:200]}", HTTPStatus.NOT_FOUND)
    return as_json(outcome)


def _carry_out(admin: AdminView, path: str, body: bytes) -> tuple[Any, str]:
    """The answer; and what there is none of, if that is None."""
    decode = msgspec.json.decode
    match path.split("/")[1:]:
        case ["mute"]:
            mute = decode(body, type=_Mute)
            return admin.mute(mute.stream, mute.seconds), f"stream {mute.stream!r}"
        case ["runs", "start"]:
            start = decode(body, type=_Start)
            return admin.hear(RunEvent(start.stream, "start", start.label)), "such stream"
        case ["runs", "end"]:
            stream = decode(body, type=_End).stream
            return admin.hear(RunEvent(stream, "end")), f"run on a stream {stream!r}"
        case ["states", "label"]:
            new = decode(body, type=_Label)
            state = admin.label_state(
                new.stream, new.state, new.name and new.name.strip(), new.expected
            )
            return state, f"state {new.state!r} on a stream {new.stream!r}"
        case ["notify", "test"]:
            name = decode(body, type=_Test).name
            return admin.test_receivers(name), "[[notify]] table" + f" named {name!r}" * bool(name)
        case [nouns, "review"]:
            many, noun = decode(body, type=_ReviewOfAll), nouns[:-1]
            found = admin.select(noun, many)
            ids = found.ids[found.is_new].tolist()
            return {"marked": admin.review(noun, ids, many.verdict, many.note, None)}, noun
    _, nouns, number, _ = path.split("/")
    one, noun, ids = decode(body, type=_Review), nouns[:-1], [int(number)]
    is_marked = admin.review(noun, ids, one.verdict, one.note, one.replaces)
    return next(admin.read(noun, ids), None) if is_marked else None, f"{noun} {number}"
