// Shows the view that the page's address names, and keeps it fresh.

import { address, here } from "../address.js";
import { ApiError } from "../api.js";
import { byId, h, patch } from "../dom.js";
import { sentence } from "../format.js";
import { calendarView } from "./calendar.js";
import { dryRunView } from "./dry-run.js";
import { linkView, linksView, nodeView } from "./links.js";
import { optimizationView } from "./optimization.js";
import { refusalView, refusalsView } from "./refusals.js";
import { reservationView } from "./reservation.js";
import { reservationsView } from "./reservations.js";
import { routersView } from "./routers.js";

/** @import { Network } from "../network.js" */
/** @import { Context, Live, Query, Shown, Spotlight } from "../types.js" */

/** @type {Map<string, {tab: string, make: (context: Context) => Shown | Promise<Shown>}>} */
const VIEWS = new Map(
  Object.entries({
    links: { tab: "links", make: linksView },
    link: { tab: "links", make: linkView },
    node: { tab: "links", make: nodeView },
    optimization: { tab: "links", make: optimizationView },
    lsps: { tab: "lsps", make: reservationsView },
    lsp: { tab: "lsps", make: reservationView },
    calendar: { tab: "calendar", make: calendarView },
    refusals: { tab: "refusals", make: refusalsView },
    refusal: { tab: "refusals", make: refusalView },
    routers: { tab: "routers", make: routersView },
    "dry-run": { tab: "dry-run", make: dryRunView },
  }),
);
const TYPING_PAUSE_MS = 150;
const MAX_SUGGESTED_LINKS = 10_000;
const AGE_FACTOR = 20;
const MAX_AGE_MS = 5_000;

/** @returns {{view: string, query: Context["query"], tab: string, make: (context: Context) => Shown | Promise<Shown>}} */
function current() {
  const { view, query } = here();
  const known = VIEWS.get(view);
  return known ? { view, query, ...known } : { view: "links", query: {}, tab: "links", make: linksView };
}

/** @type {(form: HTMLFormElement) => Query} */
const fieldsOf = (form) =>
  Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));

/** @type {(view: string) => HTMLFormElement | undefined} */
const formOf = (view) => [...document.forms].find((form) => form.dataset.view === view);

/**
 * @param {HTMLFormElement | undefined} form
 * @returns {(HTMLInputElement | HTMLSelectElement)[]}
 */
function controlsOf(form) {
  return [...(form?.elements ?? [])].filter(
    (control) => control instanceof HTMLInputElement || control instanceof HTMLSelectElement,
  );
}

/**
 * A calendar is of a link or of two nodes, so typing the one clears the other.
 * @param {HTMLFormElement} form
 * @param {string} typed The name of a field.
 * @returns {void}
 */
function clearRivals(form, typed) {
  const rivals = { link: ["source", "destination"], source: ["link"], destination: ["link"] }[typed] ?? [];
  for (const control of controlsOf(form)) if (rivals.includes(control.name)) control.value = "";
}

export class Panel {
  /** @type {{network: Network, live: Live} | undefined} */
  #latest;
  /** @type {AbortController | undefined} Of the view that is being made. */
  #making;
  /** Whether what is shown is not yet of the present address. */
  #isBehind = true;
  /** A view that was slow to make is made again less often. */
  #freshUntil = 0;

  /** @param {(spotlight: Spotlight, isNew: boolean) => void} onSpotlight */
  constructor(onSpotlight) {
    this.onSpotlight = onSpotlight;
    addEventListener("hashchange", () => this.#arrive());
    addEventListener("keydown", (event) => this.#press(event));
    for (const form of document.forms) this.#follow(form);
    this.#arrive();
  }

  /**
   * @param {Network} network
   * @param {Live} live
   * @returns {void}
   */
  show(network, live) {
    if (network !== this.#latest?.network) {
      patch(
        byId("node-names"),
        network.nodes.map(({ name }) => h("option", { value: name })),
      );
      patch(
        byId("link-names"),
        network.firsts.slice(0, MAX_SUGGESTED_LINKS).map(({ name }) => h("option", { value: name })),
      );
      patch(
        byId("class-names"),
        network.classes.map((name) => h("option", { value: name })),
      );
    }
    this.#latest = { network, live };
    // A dry run takes the writer's time, so it is made only when it is asked for.
    const isDue = current().view !== "dry-run" && performance.now() > this.#freshUntil;
    if (!this.#making && (this.#isBehind || isDue)) this.#make();
  }

  /**
   * A click on the map. In a dry run or a calendar, nodes become its ends; and a link becomes a calendar's link.
   * @param {"node" | "link" | null} kind
   * @param {string} name
   * @returns {void}
   */
  pick(kind, name) {
    const { view, tab } = current();
    const form = ["dry-run", "calendar"].includes(view) ? formOf(view) : undefined;
    if (form && kind === "node") {
      const fields = fieldsOf(form);
      const ends =
        fields.source && !fields.destination ? { destination: name } : { source: name, destination: "" };
      location.hash = address(view, { ...fields, ...ends, link: "" });
    } else if (form && kind === "link" && view === "calendar") {
      location.hash = address(view, { ...fieldsOf(form), link: name, source: "", destination: "" });
    } else if (kind) {
      location.hash = address(kind, { name });
    } else if (view !== tab) {
      location.hash = address(tab);
    }
  }

  /**
   * @param {KeyboardEvent} event
   * @returns {void}
   */
  #press(event) {
    const isTyping = event.target instanceof HTMLInputElement || event.target instanceof HTMLSelectElement;
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "Escape") this.pick(null, "");
    if (event.key !== "/") return;
    event.preventDefault();
    const view = current().tab === "links" ? "links" : "lsps";
    if (view !== current().view) history.pushState(null, "", address(view));
    this.#arrive();
    controlsOf(formOf(view))[0].focus();
  }

  /**
   * A search follows the typing, and leaves no trail for Back. A dry run waits for its button.
   * @param {HTMLFormElement} form
   * @returns {void}
   */
  #follow(form) {
    const [view, isSearch] = [form.dataset.view ?? "", form.role === "search"];
    let pause = 0;
    const apply = () => {
      if (form.hidden) return;
      history[isSearch ? "replaceState" : "pushState"](null, "", address(view, fieldsOf(form)));
      this.#isBehind = true;
      this.#make();
    };
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      apply();
    });
    form.addEventListener("input", ({ target }) => {
      clearTimeout(pause);
      if (view === "calendar" && target instanceof HTMLInputElement) clearRivals(form, target.name);
      if (isSearch) pause = setTimeout(apply, TYPING_PAUSE_MS);
    });
  }

  /** @returns {void} */
  #arrive() {
    const { view, tab, query } = current();
    for (const link of document.querySelectorAll("nav a")) {
      link.ariaCurrent = link.getAttribute("href") === address(tab) ? "page" : null;
    }
    for (const form of document.forms) form.hidden = form.dataset.view !== view;
    for (const control of controlsOf(formOf(view))) {
      if (control.type === "checkbox") control.checked = control.name in query;
      else control.value = query[control.name] ?? "";
    }
    this.#isBehind = true;
    this.#make();
  }

  /** @returns {Promise<void>} */
  async #make() {
    if (!this.#latest) return;
    this.#making?.abort();
    const [{ signal }, { view, query, make }] = [(this.#making = new AbortController()), current()];
    const started = performance.now();
    let shown, fault;
    try {
      shown = await make({ ...this.#latest, query, signal });
    } catch (error) {
      fault = error instanceof ApiError ? error : new ApiError(String(error), 0);
    }
    if (signal.aborted) return;
    this.#making = undefined;
    this.#freshUntil = started + Math.min(MAX_AGE_MS, AGE_FACTOR * (performance.now() - started));
    if (fault?.status === 403) this.#freshUntil = Infinity;
    // What is on show stays through a lost answer; the banner tells of those that go on being lost.
    if (fault && [0, 429, 503].includes(fault.status) && !this.#isBehind) return;
    for (const control of controlsOf(formOf(view))) {
      control.ariaInvalid = control.name === fault?.field ? "true" : null;
      if (control.ariaInvalid) control.closest("details")?.setAttribute("open", "");
    }
    this.#put(shown ?? { content: h("p.note.bad", { role: "alert" }, sentence(fault?.message ?? "")) });
  }

  /**
   * @param {Shown} shown
   * @returns {void}
   */
  #put({ content, spotlight = {} }) {
    const [box, isNew] = [byId("view"), this.#isBehind];
    this.#isBehind = false;
    if (isNew) {
      // Focus that was on a row would be lost with it.
      if (box.contains(document.activeElement)) box.focus({ preventScroll: true });
      box.replaceChildren();
      box.ariaLive = current().view === "dry-run" ? "polite" : "off";
      byId("scroller").scrollTop = 0;
    }
    patch(box, content);
    this.onSpotlight(spotlight, isNew);
  }
}
