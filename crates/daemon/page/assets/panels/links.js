// The list of links, one link, and one node.

import { address } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { count, counted, delay, load, percent, rate } from "../format.js";
import { queueTable } from "./enforcement.js";
import { badge, empty, ends, facts, meter, nodeLink, title } from "./parts.js";
import { reservationTable } from "./reservations.js";

/** @import { Child } from "../dom.js" */
/** @import { Link, Network } from "../network.js" */
/** @import { Context, Direction, Shown } from "../types.js" */

const MAX_ROWS = 50;

/**
 * @param {Network} network
 * @param {Link[]} links In their ranking.
 * @returns {Child}
 */
function linkTable(network, links) {
  const rows = links.slice(0, MAX_ROWS).map((link) => {
    const gauges = network
      .directions(link)
      .map((way, isReverse) => [
        h("small", {}, isReverse ? "←" : "→"),
        meter(way.load),
        h("span.number", {}, way.load >= 0 ? load(way.load) : "–"),
      ]);
    const name = h("a", { href: address("link", { name: link.name }) }, h("bdi", {}, link.name));
    const isNamedByEnds = link.name.startsWith(`${link.from.name}-${link.to.name}`);
    const about = [!isNamedByEnds && [ends(link.from.name, link.to.name), " · "], rate(link.reservable)];
    const state = link.state !== "up" && [badge(link.state), " "];
    return h(
      "tr",
      {},
      h("td", {}, state, name, h("small", {}, about)),
      h("td", {}, h("div.gauge", {}, gauges)),
    );
  });
  const measure = h("th", { style: "width: 42%" }, network.isMeasured ? "Measured" : "Reserved");
  return [
    h("table", {}, h("thead", {}, h("tr", {}, h("th", {}, "Link"), measure)), h("tbody.rows", {}, rows)),
    links.length > MAX_ROWS && h("p.foot", {}, `The fullest ${MAX_ROWS} of ${count(links.length)} links.`),
  ];
}

/**
 * @param {Context} context
 * @returns {Shown}
 */
export function linksView({ network, query }) {
  if (!network.firsts.length) return { content: empty("No links to list") };
  const words = (query.words ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  const links = network.ranked.filter(({ name, from, to }) =>
    words.every((word) => `${name} ${from.name} ${to.name}`.toLowerCase().includes(word)),
  );
  if (!links.length) return { content: empty("No link matches") };
  const plan = h("a", { href: address("optimization") }, "Before and after re-optimising");
  return { content: [linkTable(network, links), h("p.foot", {}, plan)] };
}

/**
 * @param {Direction} way
 * @returns {Element}
 */
function direction(way) {
  const share = way.reservable_bps && (1000 * way.reserved_bps) / way.reservable_bps;
  const classes = way.classes
    .filter(({ reserved_bps, limit_bps }) => reserved_bps || limit_bps !== null)
    .map(({ name, reserved_bps, limit_bps }) => {
      return `${name} ${rate(reserved_bps)}${limit_bps === null ? "" : ` (limit ${rate(limit_bps)})`}`;
    });
  const free = way.reservable_bps - way.reserved_bps;
  const rest = free < 0 ? h("b.bad", {}, `overcommitted by ${rate(-free)}`) : `${rate(free)} free`;
  return h(
    "div.direction",
    {},
    h("div.line", {}, h("span", {}, ends(way.from, way.to)), h("b.number", {}, load(share))),
    meter(share),
    h("small", {}, `${rate(way.reserved_bps)} in ${counted(way.reservations, "LSP")} · `, rest),
    way.spare_bps > 0 &&
      h(
        "small",
        {},
        `${rate(way.reserved_bps - way.spare_bps)} working · ${rate(way.spare_bps)} spare for backups`,
      ),
    classes.length > 0 && h("small", {}, classes.join(" · ")),
    typeof way.measured_bps === "number" &&
      h(
        "small",
        {},
        `Measured ${rate(way.measured_bps)}, ${load((1000 * way.measured_bps) / way.capacity_bps)} of capacity`,
      ),
    queueTable(way.queues, "class"),
  );
}

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function linkView(context) {
  const { name } = context.query;
  const ways = await get("link", { name }, context.signal);
  /** @type {(of: (way: Direction) => string | false) => string} Once, if it is the same both ways. */
  const each = (of) => [...new Set(ways.map((way) => of(way) || "none"))].join(" / ").replace(/^none$/, "");
  const sensors = ways[0].failed_by.map((sensor) => sensor.toUpperCase()).join(" and ");
  const between = [nodeLink(ways[0].from), ways.length > 1 ? " ↔ " : " → ", nodeLink(ways[0].to)];
  const content = [
    title(name, badge(ways[0].state), between, "links"),
    sensors && h("p.note.bad", {}, `It is down according to ${sensors}.`),
    ways[0].is_stale && h("p.note.warn", {}, "No router reports on it now, so this may be out of date."),
    ways.map(direction),
    h("h3", {}, "Properties"),
    facts([
      ["Capacity", each((way) => rate(way.capacity_bps))],
      ["Reservable", each((way) => way.reservable_bps !== way.capacity_bps && rate(way.reservable_bps))],
      ["Delay", each((way) => delay(way.delay))],
      ["Jitter", each((way) => way.jitter > 0 && delay(way.jitter))],
      ["Loss", each((way) => way.loss > 0 && percent(way.loss))],
      ["Metric", each((way) => count(way.metric))],
      ["Affinities", each((way) => way.affinities.join(", "))],
      ["Shared risks", each((way) => way.srlgs.join(", "))],
    ]),
    h("h3", {}, "LSPs on this link"),
    (await reservationTable(context, { link: name })) ?? empty("No LSP takes this link"),
  ];
  return { content, spotlight: { link: name } };
}

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function nodeView(context) {
  const node = context.network.nodesByName.get(context.query.name);
  if (!node) return { content: empty("No such node on the map") };
  const about = [
    node.routerId && `Router ID ${node.routerId}`,
    node.area && `Area ${node.area}`,
    !node.place && "No coordinates, so placed by its links",
  ];
  const content = [
    title(node.name, badge(node.state), about.filter(Boolean).join(" · "), "links"),
    h("p", {}, h("a", { href: address("dry-run", { source: node.name }) }, "Try a request from here")),
    node.links.length > 0 &&
      linkTable(
        context.network,
        context.network.ranked.filter(({ from, to }) => from === node || to === node),
      ),
    h("h3", {}, "LSPs from, to or through it"),
    (await reservationTable(context, { node: node.name })) ?? empty("No LSP touches this node"),
  ];
  return { content, spotlight: { nodes: [node.name] } };
}
