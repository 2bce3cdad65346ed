import { byId, counted, dated, faultTimes, fill, get, html, offerReview, traceOf } from "./common.js";

function showing({ spans, start }) {
  const total = spans.reduce((sum, [from, to]) => sum + to - from, 0);
  return ` · showed in ${counted(spans.length, "span")}, ${Number(total.toPrecision(6))} ${start == null ? "samples" : "s"} in all`;
}

const fault = await get(`faults/${location.pathname.split("/").at(-1)}.json`);
if (fault) {
  document.title = `streamcpd fault ${fault.id}`;
  fill(byId("summary"), html("bdi", [fault.summary]));
  fill(byId("about"), `Fault ${fault.id}, ${fault.cause}, on `, html("bdi", [fault.stream]),
    ` · raised ${dated(fault.time)} · ${faultTimes(fault)}`, fault.spans?.length && showing(fault));
  const titles = { start: "Before and after it began", end: "Before and after it ended" };
  fill(byId("traces"), ...fault.traces.flatMap(edge => [html("h2", [titles[edge]]), traceOf(fault, edge)]),
    !fault.traces.length && "The samples of this fault are not kept; see retention.extracts.");
  offerReview("faults", fault);
} else fill(byId("outcome"), "The daemon does not answer.");
