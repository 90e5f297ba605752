// Tables of reservations.

import { address, here } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { rate, span } from "../format.js";
import { badge, empty, ends } from "./parts.js";

/** @import { Child } from "../dom.js" */
/** @import { Context, Query, Row, Shown } from "../types.js" */

/** @type {(key: {name: string, owner: string | null}) => Child} */
export const fullName = ({ name, owner }) => [owner && [h("bdi", {}, owner), " / "], h("bdi", {}, name)];

/**
 * What is out of the ordinary about it.
 * @param {Row} lsp
 * @returns {Element[]}
 */
export function flags({ state, lacks_backup, signaling }) {
  const all = [
    state !== "active" && badge(state),
    state !== "down" && lacks_backup && badge("no backup"),
    signaling !== null && signaling !== "installed" && badge(signaling),
  ];
  return all.filter((flag) => flag !== false);
}

/**
 * @param {Row} lsp
 * @param {number} now
 * @returns {Element}
 */
function row(lsp, now) {
  const name = h("a", { href: address("lsp", { name: lsp.name, owner: lsp.owner }) }, fullName(lsp));
  return h(
    "tr",
    {},
    h(
      "td",
      {},
      flags(lsp).map((flag) => [flag, " "]),
      name,
      h("small", {}, ends(lsp.source, lsp.destination)),
    ),
    h("td", {}, lsp.class),
    h("td.number", {}, lsp.state === "down" ? "–" : rate(lsp.bandwidth_bps)),
    h("td.number", {}, lsp.end === null ? "never" : span(lsp.end - now)),
  );
}

/**
 * One page, the newest first.
 * @param {Context} context
 * @param {Query} filter
 * @returns {Promise<Child>} Null if none matches at all.
 */
export async function reservationTable({ live, query, signal }, filter) {
  const { rows, next } = await get("reservations", { ...filter, before: query.before }, signal);
  if (!rows.length && next === null && !query.before) return null;
  /** @type {(label: string, before: number | null) => Element} */
  const turn = (label, before) => h("a", { href: address(here().view, { ...query, before }) }, label);
  const heads = [
    h("th", {}, "LSP"),
    h("th", { style: "width: 3.4rem" }, "Class"),
    h("th.number", { style: "width: 5.8rem" }, "Booked"),
    h("th.number", { style: "width: 4.6rem" }, "Ends in"),
  ];
  const body = h(
    "tbody.rows",
    {},
    rows.map((lsp) => row(lsp, live.now)),
  );
  return [
    rows.length > 0 && h("table", {}, h("thead", {}, h("tr", {}, heads)), body),
    !rows.length &&
      empty(
        next === null ? "No older LSP matches" : "None so far",
        next !== null && "Older ones are yet to be searched.",
      ),
    h(
      "p.foot",
      {},
      query.before ? turn("← Newest", null) : h("span", {}, "Newest first"),
      next !== null && turn("Older →", next),
    ),
  ];
}

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function reservationsView(context) {
  const { words, state } = context.query;
  const [name, owner] = (words ?? "")
    .split(" / ", 2)
    .map((part) => part.trim())
    .reverse();
  const ended =
    name && h("a", { href: address("lsp", { name, owner }) }, "Look for the history of one that has ended");
  const none =
    words || state
      ? empty("No LSP matches", ended)
      : empty("No LSPs yet", "Book one with ", h("code", {}, "mpls-crm request"), ", and it appears here.");
  return { content: (await reservationTable(context, { words, state })) ?? none };
}
