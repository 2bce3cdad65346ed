"""Messages in words for people, and in the body that each chat service wants."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from streamcpd.events import RECOVERED, AlarmRaised, Ended, Event, FaultEvent, Started
from streamcpd.text.sentences import listed
from streamcpd.text.words import counted, printable

_LISTED, _ROOM = 10, 10_000
_LINE_CHARACTERS, _SUBJECT_CHARACTERS = 600, 150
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
    """Return the chat service that hands out URLs with this host and path, or "webhook"."""
    for name, hosts in _HOSTS.items():
        if re.fullmatch(hosts, host):
            return name
    return "slack" if re.fullmatch(_MATTERMOST_PATH, path) else "webhook"


def link_to(event: Event, page_url: str) -> str:
    """Return the address of an event's own page, or else that of the front page."""
    if isinstance(event, AlarmRaised | FaultEvent):
        return f"{page_url}{event.noun}s/{event.id}"
    return page_url


def _noun(event: Event) -> str:
    """Only what was seen to recover is all clear."""
    if not isinstance(event, Ended):
        return event.noun
    return "all-clear" if event.ended == RECOVERED else f"unresolved {event.noun}"


def _source(event: Event) -> str:
    return event.stream or "streamcpd"


def _line(event: Event) -> str:
    source, topic, sentence = _source(event), event.topic.replace("_", " "), event.sentence()
    if isinstance(event, AlarmRaised):
        text = f"{source}: {sentence} (alarm {event.id})"
        if event.state_words:
            text += f", now in {event.state_words}"
    elif isinstance(event, Ended):
        heading = "all clear" if event.ended == RECOVERED else f"{topic}, not seen to recover"
        text = f"{source}, {heading}: {sentence}"
        if event.repeats:
            times = "once" if event.repeats == 1 else f"{event.repeats} times"
            text += f" It had come back {times}."
    elif isinstance(event, Started):
        text = f"{source}, {topic}: {sentence}"
    else:
        text = f"{source}: {sentence}"
    if event.run_label:
        text += f" (run {event.run}, {event.run_label})"
    return _as_text(text, _LINE_CHARACTERS)


def _as_text(text: str, longest: int) -> str:
    """Chat services read <...> and [...](...) as links and @name as a call."""
    text = printable(text).replace("<", "(").replace(">", ")").replace("](", "] (")
    return _cut(text.replace("@", "@\N{WORD JOINER}"), longest)


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: max(longest - 1, 0)] + "…"


def digest(events: Sequence[Event], page_url: str, room: int = _ROOM) -> Digest:
    """Put events into one message, whose parts take at most `room` characters with their breaks."""
    if len(events) == 1:
        link = link_to(events[0], page_url)
        return _single(_line(events[0]), link, room - len(link) - 2)
    is_listed = any(isinstance(event, AlarmRaised | FaultEvent) for event in events)
    link = f"{page_url}list" if is_listed else page_url
    room -= len(link) + 2
    counts = [counted(n, noun) for noun, n in Counter(map(_noun, events)).items()]
    streams = listed(list(dict.fromkeys(map(_source, events))))
    subject = _as_text(f"{', '.join(counts)} on {streams}", min(_SUBJECT_CHARACTERS, room))
    every = list(map(_line, events[:_LISTED]))
    for n_listed in range(len(every), 0, -1):
        lines = every[:n_listed]
        if n_listed < len(events):
            lines.append(f"and {len(events) - n_listed} more")
        if len("\n".join([subject, *lines])) <= room:
            return Digest(subject, lines, link)
    return Digest(subject, [], link)


def _single(line: str, link: str, room: int) -> Digest:
    """A line that is too long for a subject is parted: after a sentence, or else after a word."""
    line, longest = _cut(line, room - 1), min(_SUBJECT_CHARACTERS, room)
    if len(line) <= longest:
        return Digest(line, [], link)
    place = line.rfind(". ", 0, longest) + 1 or line.rfind(" ", 0, longest) + 1 or longest
    return Digest(line[:place].rstrip(), [line[place:].lstrip()], link)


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
