// What the pages of one rig share: its name, which is in the address, and the links between them.

import { address } from "./daemon.js";
import { byId, fill, theirs } from "./dom.js";

export const stream = new URLSearchParams(location.search).get("stream") ?? "default";

fill(byId("name"), theirs(stream));
byId("to-now").href = address("rig", { stream });
byId("to-history").href = address("history", { stream });
byId("to-events").href = address("list", { stream });
