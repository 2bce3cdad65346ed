"""Messages in words for people, and in the body that each chat service wants."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from streamcpd.daemon.alarm_text import state_words
from streamcpd.text.sentences import listed, summary_of
from streamcpd.text.words import counted, printable

_LISTED, _ROOM = 10, 10_000
_LINE_CHARACTERS, _SUBJECT_CHARACTERS = 400, 150
_DISCORD_CHARACTERS = 2000  # its limit for `content`
_NTFY_BYTES = 4096  # a longer message becomes an attachment

# The hosts in the URLs that these services hand out.
_HOSTS = {
    "slack": r"hooks\.slack(-gov)?\.com",
    "discord": r"(\w+\.)?discord(app)?\.com",
    "teams": r".+\.(webhook\.office|logic\.azure|power(platform|automate)|flow\.microsoft)\.\w+",
    "google-chat": r"chat\.googleapis\.com",
    "ntfy": r"ntfy\.sh",
}
_MATTERMOST_PATH = r".*/hooks/[a-z0-9]{26}"  # on any host; it takes Slack's messages


class Digest(NamedTuple):
    """`lines` do not repeat the `subject`."""

    subject: str
    lines: list[str]
    link: str


def service_of(host: str, path: str) -> str:
    for name, hosts in _HOSTS.items():
        if re.fullmatch(hosts, host):
            return name
    return "slack" if re.fullmatch(_MATTERMOST_PATH, path) else "webhook"


def link_to(message: Mapping[str, Any], page_url: str) -> str:
    if "id" not in message:
        return page_url
    return f"{page_url}{'faults' if 'serial' in message else 'alarms'}/{message['id']}"


def _noun(message: Mapping[str, Any]) -> str:
    if "event" not in message:
        return "alarm"
    noun = "fault" if "serial" in message else "warning"
    if (ended := message.get("ended")) is None:
        return noun
    return "all-clear" if ended == "recovered" else f"unresolved {noun}"


def _heading(message: Mapping[str, Any]) -> str:
    """Only what was seen to recover is all clear."""
    what = str(message["event"]).removesuffix("_ended").replace("_", " ")
    if (ended := message.get("ended")) is None:
        return what
    return "all clear" if ended == "recovered" else f"{what}, not seen to recover"


def _source(message: Mapping[str, Any]) -> str:
    return str(message["stream"] or "streamcpd")


def _line(message: Mapping[str, Any]) -> str:
    stream, event = _source(message), message.get("event")
    if event is None:
        text = f"{stream}: {summary_of(message)} (alarm {message['id']})"
        if state := state_words(message):
            text += f", now in {state}"
    elif event == "test":
        text = f"streamcpd: {message['message']}"
    else:
        text = f"{stream}, {_heading(message)}: {message['message']}"
    if repeats := message.get("repeats"):
        text += " It had come back once." if repeats == 1 else f" It had come back {repeats} times."
    if label := message.get("run_label"):
        text += f" (run {message['run']}, {label})"
    return _as_text(text, _LINE_CHARACTERS)


def _as_text(text: str, longest: int) -> str:
    """Chat services read <...> and [...](...) as links and @name as a call."""
    text = printable(text).replace("<", "(").replace(">", ")").replace("](", "] (")
    return _cut(text.replace("@", "@\N{WORD JOINER}"), longest)


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: max(longest - 1, 0)] + "…"


def digest(messages: Sequence[Mapping[str, Any]], page_url: str, room: int = _ROOM) -> Digest:
    """Its subject, lines and link take at most `room` characters, with a break after each."""
    if len(messages) == 1:
        line, link = _line(messages[0]), link_to(messages[0], page_url)
        room -= len(link) + 2
        subject = _cut(line, min(_SUBJECT_CHARACTERS, room))
        if subject == line or len(subject) + len(line) >= room:
            return Digest(subject, [], link)
        return Digest(subject, [line], link)
    link = f"{page_url}list" if any("id" in message for message in messages) else page_url
    room -= len(link) + 2
    counts = [counted(n, noun) for noun, n in Counter(map(_noun, messages)).items()]
    streams = listed(list(dict.fromkeys(map(_source, messages))))
    subject = _as_text(f"{', '.join(counts)} on {streams}", min(_SUBJECT_CHARACTERS, room))
    every = list(map(_line, messages[:_LISTED]))
    for n_listed in range(len(every), 0, -1):
        lines = every[:n_listed]
        if n_listed < len(messages):
            lines.append(f"and {len(messages) - n_listed} more")
        if len("\n".join([subject, *lines])) <= room:
            return Digest(subject, lines, link)
    return Digest(subject, [], link)


def _slack(told: Digest) -> dict[str, Any]:
    text = "\n".join([told.subject, *told.lines]).replace("&", "&amp;")
    return {"text": f"{text}\n<{told.link}>"}


def _google_chat(told: Digest) -> dict[str, Any]:
    return {"text": "\n".join([told.subject, *told.lines, told.link])}


def _discord(told: Digest) -> dict[str, Any]:
    text = re.sub(r"[\\*_~`|#]", r"\\\g<0>", "\n".join([told.subject, *told.lines]))
    text = _cut(text, _DISCORD_CHARACTERS - len(told.link) - 1)
    return {"content": f"{text}\n{told.link}", "allowed_mentions": {"parse": []}}


def _teams(told: Digest) -> dict[str, Any]:
    """A TextRun, unlike a TextBlock, is not read as Markdown."""
    runs = [{"text": told.subject, "weight": "bolder"}, *({"text": line} for line in told.lines)]
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun"} | r]} for r in runs],
        "actions": [{"type": "Action.OpenUrl", "title": "Open in streamcpd", "url": told.link}],
    }
    kind = "application/vnd.microsoft.card.adaptive"
    return {"type": "message", "attachments": [{"contentType": kind, "content": card}]}


def _ntfy(told: Digest) -> str:
    text = "\n".join([told.subject, *told.lines]).encode()
    room = _NTFY_BYTES - len(told.link.encode()) - 2
    return f"{text[:room].decode(errors='ignore')}\n{told.link}"


# Each gives a JSON document, or plain text.
BODIES: dict[str, Callable[[Digest], dict[str, Any] | str]] = {
    "slack": _slack,
    "discord": _discord,
    "teams": _teams,
    "google-chat": _google_chat,
    "ntfy": _ntfy,
}
