// One reservation: its SLA beside what it gets, its paths, and its history.

import { address } from "../address.js";
import { ApiError, get } from "../api.js";
import { h } from "../dom.js";
import { count, date, delay, percent, rate, span, traffic, words } from "../format.js";
import { onTheWire } from "./enforcement.js";
import { historyOf } from "./history.js";
import { badge, empty, ends, facts, title } from "./parts.js";
import { flags, fullName } from "./reservations.js";

/** @import { Child } from "../dom.js" */
/** @import { Asked, Context, Path, Reservation, Shown, Spotlight } from "../types.js" */

/** @type {Record<string, string | undefined>} */
const ORIGINS = {
  requested: "the router asked for a path",
  delegated: "the router's own, delegated to the daemon",
  reported: "the router's own, on a path that it chose",
};

/** @type {Reservation | undefined} Kept, so that one that ends while it is looked at does not just vanish. */
let lastSeen;

/**
 * @param {Asked} asked
 * @param {[heading: string, path: Path | null][]} columns One with no path is left out.
 * @returns {Element}
 */
export function slaTable(asked, columns) {
  const paths = columns.flatMap(([heading, path]) => (path ? [{ heading, path }] : []));
  /** @type {(label: string, most: number | null, say: (value: number) => string, of: (path: Path) => number) => Element} */
  const bound = (label, most, say, of) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, label),
      h("td", {}, most === null ? h("small", {}, "any") : `≤ ${say(most)}`),
      paths.map(({ path }) => h("td", {}, say(of(path)))),
    );
  const { codec, silence_suppression, burst_bytes } = asked.traffic;
  const kind = [
    codec,
    silence_suppression && "silence suppressed",
    burst_bytes && `bursts of ${count(burst_bytes)} B`,
  ];
  const amount = h("td", {}, traffic(asked.traffic), h("small", {}, kind.filter(Boolean).join(", ")));
  const heads = ["SLA", "Asked", ...paths.map(({ heading }) => heading)].map((text) => h("th", {}, text));
  return h(
    "table.sla",
    {},
    h("thead", {}, h("tr", {}, heads)),
    h(
      "tbody",
      {},
      h(
        "tr",
        {},
        h("th", { scope: "row" }, "Traffic"),
        amount,
        paths.map(({ path }) => h("td", {}, rate(path.bandwidth_bps))),
      ),
      bound("Latency", asked.latency, delay, (path) => path.delay),
      bound("Jitter", asked.jitter, delay, (path) => path.jitter),
      bound("Loss", asked.loss, percent, (path) => path.loss),
      bound("Hops", asked.max_hops, count, (path) => path.links.length),
    ),
  );
}

/**
 * @param {Asked} asked
 * @returns {[string, Child][]}
 */
export function terms(asked) {
  const { setup_priority, hold_priority, protection, shared_backup, two_way, rules, classifiers } = asked;
  const lists = Object.entries(rules).map(([rule, names]) => `${words(rule)} ${names.join(", ")}`);
  return [
    ["Packets", classifiers.map((text) => text.replaceAll(",", " ")).join(", or ")],
    ["Priority", `setup ${setup_priority}, hold ${hold_priority}`],
    ["Protection", protection && `${protection}-disjoint ${shared_backup ? "shared " : ""}backup`],
    ["Constraints", [...(two_way ? ["both ways"] : []), ...lists].join("; ")],
  ];
}

/**
 * @param {string} heading
 * @param {Path | null} path
 * @returns {Child}
 */
function hops(heading, path) {
  if (!path) return null;
  const steps = path.nodes.map((name, at) => {
    const link = path.links[at];
    const node = h("a.node", { href: address("node", { name }) }, h("bdi", {}, name));
    const onward = link && { href: address("link", { name: link }), title: link, "aria-label": `by ${link}` };
    return h("span", {}, node, onward && h("a.hop", onward, "→"));
  });
  return [h("h3", {}, heading), h(`div.hops.${heading.toLowerCase()}`, {}, steps)];
}

/**
 * @param {Reservation} lsp
 * @returns {Child}
 */
export function routing({ request, path, backup }) {
  return [
    slaTable(request, [
      ["Path", path],
      ["Backup", backup],
    ]),
    path && h("p", {}, h("small", {}, "A path's figures are those of its links, before queueing.")),
    hops("Path", path),
    hops("Backup", backup),
  ];
}

/**
 * @param {Reservation} lsp
 * @returns {Child}
 */
function diversity({ path, peers = [] }) {
  if (!path || peers.length === 0) return null;
  const lines = peers.map(({ name, owner, shared }) => {
    const peer = h("a", { href: address("lsp", { name, owner }) }, h("bdi", {}, fullName({ name, owner })));
    return shared
      ? h("p.note.warn", {}, `It shares ${shared.kind} `, h("bdi", {}, shared.name), " with ", peer)
      : h("p", {}, "It keeps apart from ", peer);
  });
  return [h("h3", {}, "Diversity"), h("div.peers", {}, lines)];
}

/**
 * @param {Reservation} lsp
 * @returns {Child}
 */
function atRouter({ signaling, origin, at_router }) {
  if (!signaling || !at_router) return null;
  const { setup, lsp_name, color, binding_sid, labels, backup_state } = at_router;
  return [
    h("h3", {}, "At its head-end"),
    facts([
      ["State", badge(signaling)],
      ["Backup", backup_state && badge(backup_state)],
      ["Origin", ORIGINS[origin]],
      ["Set up by", setup && (setup === "rsvp-te" ? "RSVP-TE" : "segment routing")],
      ["Name there", lsp_name],
      ["Labels", labels.join(", ") || null],
      ["Colour", color?.toString()],
      ["Binding SID", binding_sid?.toString()],
    ]),
  ];
}

/** @type {(lsp: Reservation) => Spotlight} */
export const spotlightOn = ({ path, backup, source, destination }) => ({
  path,
  backup,
  nodes: [source, destination],
});

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function reservationView({ live: { now }, query: { name, owner }, signal }) {
  const wasSeen = lastSeen && lastSeen.name === name && (lastSeen.owner ?? "") === (owner ?? "");
  const [found, history] = await Promise.all([
    get("reservation", { name, owner }, signal).catch((error) => {
      if (error instanceof ApiError && error.status === 404) return undefined;
      throw error;
    }),
    historyOf({ name, owner }, signal),
  ]);
  if (!found && !wasSeen) {
    const heading = title(fullName({ name, owner }), history && badge("ended"), null, "lsps");
    return { content: [heading, history ?? empty("No such LSP", "Nor is any history of one kept.")] };
  }
  const [lsp, hasEnded] = [/** @type {Reservation} */ (lastSeen = found ?? lastSeen), !found];
  const badges = hasEnded ? badge("ended") : [lsp.state === "active" && badge("active"), flags(lsp)];
  const left = lsp.end !== null && lsp.end > now && !hasEnded ? `, in ${span(lsp.end - now)}` : "";
  const content = [
    title(fullName(lsp), badges, ends(lsp.source, lsp.destination), "lsps"),
    hasEnded && h("p.note.warn", {}, "It has expired or been released. This is how it last was."),
    lsp.conflict && h("p.note.bad", {}, `It must move before its end: ${lsp.conflict.reason}.`),
    lsp.trouble && h("p.note.bad", {}, `It is down: ${lsp.trouble}.`),
    lsp.at_router?.problem && h("p.note.bad", {}, `It is not installed: ${lsp.at_router.problem}.`),
    routing(lsp),
    diversity(lsp),
    atRouter(lsp),
    onTheWire(lsp),
    h("h3", {}, "Terms"),
    facts([
      ["Class", `${lsp.class} (DSCP ${lsp.dscp}, MPLS TC ${lsp.mpls_tc})`],
      ...terms(lsp.request),
      ["Policer burst", lsp.policer_bytes > 0 && `${count(lsp.policer_bytes)} bytes`],
      ["Start", date(lsp.start)],
      ["End", lsp.end === null ? "when it is released" : `${date(lsp.end)}${left}`],
    ]),
    h(
      "p",
      {},
      h(
        "a",
        { href: address("calendar", { source: lsp.source, destination: lsp.destination }) },
        "The calendar of its two ends",
      ),
    ),
    history,
  ];
  return { content, spotlight: spotlightOn(lsp) };
}
