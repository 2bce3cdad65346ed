"""`streamcpd runs`: list a stream's runs, or mark one of them."""

import json
from datetime import datetime
from typing import Annotated, Any
from urllib.parse import urlencode

from typer import Argument, Option

from streamcpd.cli.daemon_commands.control import Name
from streamcpd.cli.daemon_commands.over_http import (
    DEFAULT_ADDRESS,
    Address,
    ask,
    ask_for_text,
    given,
)
from streamcpd.errors import InputError
from streamcpd.text.sentences import listed
from streamcpd.text.words import brief, printable

_FORMS = ("text", "json", "csv")
_MOST_NAMED = 8  # faulty channels of a run


def runs(
    stream: Name,
    run: Annotated[
        int | None, Argument(metavar="RUN", min=0, help="The number of a run to mark.")
    ] = None,
    bad: Annotated[
        bool | None, Option("--bad/--good", help="A bad run is no baseline for later ones.")
    ] = None,
    new_normal: Annotated[
        bool | None,
        Option("--new-normal/--no-new-normal", help="The runs before it no longer count."),
    ] = None,
    form: Annotated[str, Option("--format", metavar="NAME", help="text, json or csv.")] = "text",
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """List a stream's runs with their labels, verdicts and reports, or mark one of them."""
    if form not in _FORMS:
        raise InputError(f"--format must be text, json or csv, not {form!r}")
    marks = given(bad=bad, new_normal=new_normal)
    if bool(marks) != (run is not None):
        raise InputError("give a run with a mark such as --bad or --new-normal, or give neither")
    if marks and form == "csv":
        raise InputError("--format csv is for the list of runs")
    if marks:
        marked = ask(http, "/runs/mark", {"stream": stream, "run": run, **marks})
        print(json.dumps(marked) if form == "json" else _described(marked, http))
    elif form == "text":
        _print_list(ask(http, f"/runs?{urlencode({'stream': stream})}"), http)
    else:
        print(ask_for_text(http, f"/runs?{urlencode({'stream': stream, 'format': form})}").rstrip())


def _print_list(history: dict[str, Any], http: str) -> None:
    for run in history["runs"]:
        print(_described(run, http))
    if not history["runs"]:
        print(f"{printable(history['stream'])} has had no run")
    for remark in [*(change["message"] for change in history["changes"]), history["advice"]]:
        if remark:
            print(printable(remark))


def _described(run: dict[str, Any], http: str) -> str:
    name = f"run {run['number']} ({run['label']})" if run["label"] else f"run {run['number']}"
    facts = [name, f"{datetime.fromtimestamp(run['began']):%Y-%m-%d %H:%M}"]
    for measure in "noise", "hum":
        if run[measure] is not None:
            facts.append(f"{measure} {brief(run[measure])} {run['unit']}")
    remarks = {
        "not ended": not run["ended"],
        "marked as bad": run["is_marked_bad"],
        "the new normal": run["is_new_normal"],
        "a baseline": run["is_baseline"],
    }
    facts += [words for words, holds in remarks.items() if holds]
    lines = [", ".join(facts), run["verdict"]]
    if faulty := [f"{channel} ({cause})" for channel, cause in run["faulty"].items()]:
        lines.append(f"Faulty: {listed(faulty, _MOST_NAMED)}.")
    if run["report"]:
        lines.append(f"http://{http.removeprefix('http://').rstrip('/')}/{run['report']}")
    return "\n  ".join(map(printable, lines))
