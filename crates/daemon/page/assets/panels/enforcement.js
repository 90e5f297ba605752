// What agents report: how an LSP is policed, and the queues of links.

import { h } from "../dom.js";
import { count, counted } from "../format.js";
import { badge, facts } from "./parts.js";

/** @import { Child } from "../dom.js" */
/** @import { Counters, Queue, Reservation } from "../types.js" */

/**
 * @param {Queue[]} queues
 * @param {"link" | "class"} by What tells the rows apart.
 * @returns {Child}
 */
export function queueTable(queues, by) {
  if (!queues.length) return null;
  const heads = [by === "link" ? "Its queue on" : "Queue", "Sent", "Waiting", "Dropped"];
  const rows = queues.map((queue) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, h("bdi", {}, queue[by])),
      h("td", {}, count(queue.sent_packets)),
      h("td", {}, `${count(queue.backlog_bytes)} B`),
      h("td", {}, count(queue.dropped)),
    ),
  );
  const head = heads.map((text) => h("th", {}, text));
  return h("table.sla", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows));
}

/** @type {(counters: Counters) => string} */
const policed = ({ packets, bytes, dropped, remarked }) =>
  `${counted(packets, "packet")}, ${count(bytes)} B; ${count(dropped)} dropped, ${count(remarked)} remarked`;

/**
 * @param {Reservation} lsp
 * @returns {Child}
 */
export function onTheWire({ enforcement, request }) {
  const heading = h("h3", {}, "Enforcement");
  if (!request.classifiers.length) return [heading, h("p", {}, "None: it names no packets for an agent.")];
  if (!enforcement) return [heading, h("p", {}, "Only the leader hears from agents.")];
  const { state, problem, counters, reverse_counters, queues } = enforcement;
  return [
    heading,
    facts([
      ["State", badge(state, state === "enforced" ? "good" : undefined)],
      ["Because", problem],
      ["Policed", counters && policed(counters)],
      ["Policed back", reverse_counters && policed(reverse_counters)],
    ]),
    queueTable(queues, "link"),
  ];
}
