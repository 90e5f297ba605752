// Asks the daemon for its state once a second, and hands that to the summary, the map and the panel.

import { ApiError, get } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { counted, sentence } from "./format.js";
import { NetworkMap } from "./map/map.js";
import { Network } from "./network.js";
import { Panel } from "./panels/panel.js";
import { summary } from "./summary.js";
import { followTheme, palette } from "./theme.js";

/** @import { Live } from "./types.js" */

const INTERVAL_MS = 1_000;
/** A standby's copy that is older than this is greyed out. */
const STALE_SECONDS = 10;

const map = new NetworkMap((kind, name) => panel.pick(kind, name));
const panel = new Panel((spotlight, isNew) => map.pickOut(spotlight, isNew));
/** @type {{network: Network, live: Live, at: Date} | undefined} */
let latest;

/**
 * @param {string} word
 * @param {"good" | "warn" | "bad"} tone
 * @param {string} [explanation]
 * @returns {void}
 */
function tell(word, tone, explanation = "") {
  const [connection, banner] = [byId("connection"), byId("banner")];
  patch(connection, word);
  patch(banner, explanation);
  [connection.className, banner.className, banner.hidden] = [tone, `banner ${tone}`, !explanation];
  if (!latest) {
    patch(byId("map-note"), h("strong", {}, "Nothing to show"));
    byId("map-note").hidden = false;
  }
  document.title = explanation ? `${word} · mpls-crm` : "mpls-crm";
}

/** @returns {void} */
function show() {
  if (!latest) return;
  const { network, live } = latest;
  const size = [
    counted(live.node_count, "node"),
    network.firsts.length && counted(network.firsts.length, "link"),
  ];
  network.update(live, Boolean(document.querySelector("#measure [value=measured]:checked")));
  byId("measure").hidden = !live.measured;
  patch(
    byId("about"),
    [...size, `${live.scheme} routing`, `version ${live.release}`].filter(Boolean).join(" · "),
  );
  patch(byId("summary"), summary(network, live));
  map.show(network, live);
  panel.show(network, live);
}

/** @returns {Promise<void>} */
async function poll() {
  const live = await get("live");
  document.body.classList.toggle(
    "stale",
    Boolean(live.standby) && (live.staleness ?? Infinity) > STALE_SECONDS,
  );
  if (live.standby && live.staleness === null) return tell("Standby", "warn", sentence(live.standby));
  const network =
    latest?.network.version === live.version ? latest.network : new Network(await get("topology"));
  // The topology may have changed again between the two answers. The next round will have it.
  if (network.version !== live.version) return;
  latest = { network, live, at: new Date() };
  if (live.standby) {
    const age = `This is its copy of the network, as of ${live.staleness?.toFixed(1)} s ago.`;
    const lacking = "Rates, refusals and router sessions are only on the leader's page.";
    tell("Standby", "warn", `${sentence(live.standby)} ${age} ${lacking}`);
  } else if (live.store_error) {
    const effect = "Nothing can be booked or released. This is the state at the last commit.";
    tell("Store failing", "bad", `${sentence(live.store_error)} ${effect}`);
  } else {
    tell("Live", "good");
  }
  show();
}

/**
 * @param {unknown} error
 * @returns {void}
 */
function lost(error) {
  const isShutOut = error instanceof ApiError && [401, 403].includes(error.status);
  const cause = sentence(error instanceof Error ? error.message : String(error));
  const age = latest ? ` This is the network as it was at ${latest.at.toLocaleTimeString("en-GB")}.` : "";
  const next = isShutOut ? "Reload the page to sign in again." : "Trying again.";
  document.body.classList.add("stale");
  tell(isShutOut ? "Signed out" : "Disconnected", "bad", `${cause}${age} ${next}`);
  if (!isShutOut) setTimeout(round, INTERVAL_MS);
}

/**
 * A page that nobody can see asks for nothing.
 * @returns {void}
 */
function round() {
  if (document.hidden) document.addEventListener("visibilitychange", round, { once: true });
  else poll().then(() => setTimeout(round, INTERVAL_MS), lost);
}

followTheme(() => map.recolour(palette()));
byId("measure").addEventListener("change", show);
round();
