// What has happened to a reservation.

import { ApiError, get } from "../api.js";
import { h } from "../dom.js";
import { counted, date, sentence } from "../format.js";
import { badge } from "./parts.js";

/** @import { Child } from "../dom.js" */
/** @import { HistoryEntry, Query } from "../types.js" */

/** @type {Record<string, string | undefined>} */
const TONES = { admitted: "good", started: "good", restored: "good", down: "bad" };
/** The events that leave a reservation on its paths, and that nobody need look into. */
const ROUTINE = ["renewed", "resized", "amended", "signaled", "released", "expired"];

/**
 * @param {HistoryEntry} entry
 * @returns {Element}
 */
function item({ time, event, by, reason }) {
  const tone = TONES[event] ?? (ROUTINE.includes(event) ? "plain" : "warn");
  return h(
    "li",
    {},
    h("div.line", {}, badge(event, tone), h("small", {}, date(time))),
    // A reason may begin with the name of a term, whose case must stay.
    h("p", {}, event === "amended" || event === "resized" ? `${reason}.` : sentence(reason)),
    h("small", {}, "By ", h("bdi", {}, by)),
  );
}

/**
 * The newest first.
 * @param {Query} key
 * @param {AbortSignal} signal
 * @returns {Promise<Child>} Null if none is kept.
 */
export async function historyOf(key, signal) {
  const history = await get("history", key, signal).catch((error) => {
    if (error instanceof ApiError && error.status === 404) return null;
    throw error;
  });
  return (
    history && [
      h("h3", {}, "History"),
      h("ul.cards.history", {}, history.entries.map(item).reverse()),
      history.omitted > 0 &&
        h(
          "p.foot",
          {},
          `This leaves out ${counted(history.omitted, "event")} that the daemon no longer keeps.`,
        ),
    ]
  );
}
