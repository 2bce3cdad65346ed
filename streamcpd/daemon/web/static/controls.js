// What a person at the rig can tell the daemon: about its runs, and whether to notify.

import { address, post } from "./daemon.js";
import { byId, dotted, fill, html, theirs } from "./dom.js";
import { Draft } from "./drafts.js";
import { confirmed, oneAtATime, tellDone } from "./notices.js";
import { capital, clock, presentRunName, runName } from "./words.js";

const STILL_SENDING_SECONDS = 5;
const STILL_SENDING =
  " The rig is still sending. What it sends from now on counts as the next run's set-up: " +
  "it calls nobody, and its stopping is no trouble.";
const REPEAT_MS = 2000; // a second press within this time is a slip, which would leave a run unlabelled

/** Returns a function that shows the run of `stream`, given its status and the daemon's time. */
export function offerRuns(stream, refresh) {
  const label = new Draft(byId("label"), ["label", stream]);
  let openRun = null;
  let isSending = false;
  let startedAt = -Infinity;

  async function setPhase(phase) {
    if (await post("runs/phase", { stream, phase })) {
      if (phase === "recording")
        tellDone("Set-up is over. Faults are now notified.", () => setPhase("setup"));
      else tellDone("The rig is in set-up again.");
    }
    await refresh();
  }

  byId("begin").onclick = oneAtATime(() => setPhase("recording"));

  byId("start").onsubmit = oneAtATime(async ({ submitter }) => {
    const sent = label.text;
    if (!sent && performance.now() - startedAt < REPEAT_MS) return;
    const run = await post("runs/start", {
      stream,
      label: sent.trim() || null,
      setup: submitter.value === "setup",
    });
    if (run) {
      startedAt = performance.now();
      if (label.text === sent) label.put("");
      tellDone(`Started ${runName(run.number, run.label)}.`);
    }
    await refresh();
  });

  byId("end").onclick = oneAtATime(async () => {
    const name = runName(openRun.number, openRun.label);
    const warning = isSending ? STILL_SENDING : "";
    if (!(await confirmed(`End ${name}?${warning}`, "End the run"))) return;
    if (await post("runs/end", { stream })) tellDone(`Ended ${name}.`);
    await refresh();
  });

  return ({ run, last_record_time: lastSample }, now) => {
    openRun = run && !run.ended ? run : null;
    isSending = lastSample != null && now - lastSample < STILL_SENDING_SECONDS;
    byId("begin").hidden = openRun?.phase !== "setup";
    byId("end").hidden = !openRun || openRun.is_after_end;
    if (!run) return fill(byId("run"), "No run has begun.");
    fill(
      byId("run"),
      ...dotted(
        html("strong", {}, theirs(capital(presentRunName(run)))),
        run.began && `began ${clock(run.began)}`,
        run.ended
          ? `ended ${clock(run.ended)}`
          : { setup: "in set-up", recording: "recording" }[run.phase],
        run.phase === "recording" &&
          html("a", { href: address("report", { stream, run: run.number }) }, "Its report"),
      ),
    );
  };
}

/** Returns a function that shows whether `stream` is muted, given its status. */
export function offerMuting(stream, refresh) {
  async function mute(seconds, nextButton) {
    await post("mute", { stream, seconds });
    await refresh();
    nextButton.focus({ preventScroll: true });
  }

  byId("mute").onclick = oneAtATime(() => mute(Number(byId("mute-for").value), byId("unmute")));
  byId("unmute").onclick = oneAtATime(() => mute(0, byId("mute")));

  return ({ muted_until: until }) => {
    fill(
      byId("muted"),
      until
        ? `Muted until ${clock(until)}. Alarms and faults are kept, and nobody is told.`
        : "Not muted.",
    );
    byId("mute").hidden = byId("mute-for").hidden = Boolean(until);
    byId("unmute").hidden = !until;
  };
}
