// Things drawn against time: an axis, a chart of bandwidth, and a bar for an interval.

import { h } from "../dom.js";

/** @import { Interval, Period } from "../types.js" */

const DAY = 86_400;
const HOURS = new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit" });
const WEEKDAYS = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric" });
const DAYS = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const MONTHS = new Intl.DateTimeFormat("en-GB", { month: "short" });
/** A label that would begin further right than this, in percent, would run over the edge. */
const LAST_LABEL = 90;

export class Timeline {
  /** @param {Interval} interval */
  constructor({ start, end }) {
    this.start = start;
    this.end = end;
    this.ticks = this.#ticks();
  }

  /**
   * How far along an instant is, in percent.
   * @param {number | null} instant Null for one that never comes.
   * @returns {number}
   */
  place(instant) {
    const share = ((instant ?? Infinity) - this.start) / (this.end - this.start);
    return Number((100 * Math.min(1, Math.max(0, share))).toFixed(1));
  }

  /**
   * Round times in the viewer's own zone.
   * @returns {{place: number, label: string}[]}
   */
  #ticks() {
    const [first, days] = [new Date(this.start * 1000), (this.end - this.start) / DAY];
    const [year, month, day] = [first.getFullYear(), first.getMonth(), first.getDate()];
    /** @type {[most: number, nth: (n: number) => Date, format: Intl.DateTimeFormat][]} */
    const scales = [
      [2, (n) => new Date(year, month, day, 4 * n), HOURS],
      [8, (n) => new Date(year, month, day + n), WEEKDAYS],
      [62, (n) => new Date(year, month, day + 7 * n + 1), DAYS],
      [Infinity, (n) => new Date(year, month + 2 * n + 1), MONTHS],
    ];
    const [, nth, format] = scales.find(([most]) => days <= most) ?? scales[0];
    return Array.from({ length: 19 }, (_, n) => nth(n))
      .filter((at) => at.getTime() >= this.start * 1000 && at.getTime() < this.end * 1000)
      .map((at) => ({ place: this.place(at.getTime() / 1000), label: format.format(at) }));
  }

  /** @returns {Element} */
  axis() {
    const shown = this.ticks.filter(({ place }) => place <= LAST_LABEL);
    const labels = shown.map(({ place, label }) => h("small", { style: `left: ${place}%` }, label));
    return h("div.axis", { "aria-hidden": "true" }, labels);
  }

  /**
   * @param {Period[]} periods In order, and with no gaps.
   * @param {number} most The bandwidth at the top.
   * @param {Interval[]} closures The times to be marked as closed.
   * @param {string} label What it shows, for those who cannot see it.
   * @returns {Element}
   */
  chart(periods, most, closures, label) {
    const steps = periods.map(({ end, bandwidth_bps }) => {
      const height = bandwidth_bps && Math.max(2, Math.min(100, (100 * bandwidth_bps) / most));
      return `V${(100 - height).toFixed(1)}H${this.place(end)}`;
    });
    const grid = this.ticks.map(({ place }) => `M${place} 0V100`).join("");
    const drawing = h(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      h("path.grid", { d: grid }),
      h("path.area", { d: `M0 100${steps.join("")}V100z` }),
    );
    const marks = closures.map((closure) => this.#bar(closure, "closed"));
    return h("div.chart", { role: "img", "aria-label": label }, drawing, marks);
  }

  /**
   * @param {{start: number, end: number | null}} interval
   * @param {string} kind
   * @param {number} [conflict] An instant to be marked.
   * @returns {Element}
   */
  track(interval, kind, conflict) {
    const isShown = conflict !== undefined && conflict >= this.start && conflict < this.end;
    const mark = isShown && this.#bar({ start: conflict, end: conflict }, "conflict");
    return h("div.track", { "aria-hidden": "true" }, this.#bar(interval, kind), mark);
  }

  /**
   * @param {{start: number, end: number | null}} interval
   * @param {string} kind
   * @returns {Element}
   */
  #bar({ start, end }, kind) {
    return h(`i.${kind}`, {
      style: `left: ${this.place(start)}%; right: ${(100 - this.place(end)).toFixed(1)}%`,
    });
  }
}
