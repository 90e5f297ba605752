// The sessions with routers.

import { get } from "../api.js";
import { h } from "../dom.js";
import { count, counted, span } from "../format.js";
import { badge, empty, nodeLink } from "./parts.js";

/** @import { Context, Shown } from "../types.js" */

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function routersView({ network, live, signal }) {
  const sessions = await get("routers", {}, signal);
  if (!sessions.length) {
    return {
      content: empty(
        "No router sessions",
        "Routers that run an agent, or speak PCEP, BGP-LS or SNMP with the daemon, appear here.",
      ),
    };
  }
  const cards = sessions.map(
    ({ protocol, router, address, state, since, detail, problem, received, errors }) => {
      const name = h("b.clip", {}, network.nodesByName.has(router) ? nodeLink(router) : router);
      const about = [
        protocol.toUpperCase(),
        address !== router && address,
        counted(received, "message"),
        errors && counted(errors, "error"),
      ];
      return h(
        "li",
        {},
        h("div.line", {}, name, badge(state), h("small.number", {}, `for ${span(live.now - since)}`)),
        h("p", {}, about.filter(Boolean).join(" · ")),
        detail && h("p", {}, detail),
        problem && h("p", { class: state !== "up" && "bad" }, state === "up" && "Last problem: ", problem),
      );
    },
  );
  const rest =
    live.sessions > cards.length && `${count(cards.length)} of ${count(live.sessions)}, those not up first.`;
  return { content: [h("ul.cards", {}, cards), rest && h("p.foot", {}, rest)] };
}
