// The links before and after the latest re-optimisation of the whole network.

import { address } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { count, counted, date, percent, rate } from "../format.js";
import { badge, empty, ends, facts, meter, title } from "./parts.js";
import { fullName } from "./reservations.js";

/** @import { Child } from "../dom.js" */
/** @import { Context, Optimization, Shown } from "../types.js" */

/** @type {(share: number) => Child} */
const cells = (share) => h("td.number", {}, percent(share), meter(1000 * share));

/**
 * @param {Optimization} report
 * @returns {Child}
 */
function linkTable({ links }) {
  const rows = links.map(({ name, from, to, before, after }) => {
    const link = h("a", { href: address("link", { name }) }, ends(from, to));
    return h("tr", {}, h("th", { scope: "row" }, link), cells(before), cells(after));
  });
  const heads = [h("th", {}, "Fullest links"), h("th.number", {}, "Before"), h("th.number", {}, "After")];
  return rows.length > 0 && h("table", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, rows));
}

/**
 * @param {Optimization} report
 * @returns {Child}
 */
function moveList({ moves, move_count }) {
  const rows = moves.map((lsp) => {
    const link = h("a.clip", { href: address("lsp", { name: lsp.name, owner: lsp.owner }) }, fullName(lsp));
    return h("li", {}, h("div.line", {}, link, h("small.number", {}, rate(lsp.bandwidth_bps))));
  });
  const heading = move_count > moves.length ? `The first ${count(moves.length)} moves` : "Moves, in order";
  return rows.length > 0 && [h("h3", {}, heading), h("ul.cards.rows", {}, rows)];
}

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function optimizationView({ query: { plan }, signal }) {
  // The view is made again and again, and only the first time is to begin a plan.
  if (plan) history.replaceState(null, "", address("optimization"));
  const { is_running, latest } = await get("optimization", { plan }, signal);
  const again = is_running
    ? "A plan is being made."
    : h("a", { href: address("optimization", { plan: "now" }) }, "Make a plan, as a dry run");
  if (!latest) return { content: empty("No plan has been made", again) };
  const state = latest.is_dry_run ? badge("dry run") : badge("done", "good");
  const content = [
    title("Re-optimisation", state, date(latest.at), "links"),
    facts([
      ["Peak before", percent(latest.peak_before)],
      ["Peak after", percent(latest.peak_after)],
      ["Lower bound", percent(latest.lower_bound)],
      ["Moves", count(latest.move_count)],
      ["Skipped", latest.skipped > 0 && `${counted(latest.skipped, "move")} that no longer fitted`],
    ]),
    h("p", {}, again),
    linkTable(latest),
    moveList(latest),
  ];
  return { content };
}
