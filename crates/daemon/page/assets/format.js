// Numbers and times, in words.

/** @import { Traffic } from "./types.js" */

const whole = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat("en-GB", { maximumSignificantDigits: 3 });
const brief = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const dated = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "long" });

/** @type {(value: number) => string} */
export const count = (value) => whole.format(value);

/** @type {(value: number) => string} */
export const figure = (value) => (value < 100 ? rounded : whole).format(value);

/** @type {(value: number, noun: string) => string} */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @type {(share: number) => string} */
export const percent = (share) => `${figure(share * 100)}%`;

/**
 * Rounded down, so that only a full link reads 100%.
 * @type {(thousandths: number) => string}
 */
export const load = (thousandths) =>
  thousandths > 0 && thousandths < 10 ? "<1%" : `${count(Math.floor(thousandths / 10))}%`;

/** @type {(instant: number) => string} */
export const date = (instant) => dated.format(instant * 1000);

/**
 * To the minute, and with no zone.
 * @type {(instant: number) => string}
 */
export const moment = (instant) => brief.format(instant * 1000);

/** @type {(start: number, end: number) => string} */
export const interval = (start, end) => brief.formatRange(start * 1000, end * 1000);

/** @type {(keyword: string) => string} */
export const words = (keyword) => keyword.replaceAll("_", " ");

/** @type {(text: string) => string} */
export const sentence = (text) =>
  `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;

/**
 * @param {number} bps
 * @returns {string}
 */
export function rate(bps) {
  const step = Math.min(4, Math.floor(Math.log10(Math.max(1, Number(bps.toPrecision(3)))) / 3));
  return `${figure(bps / 1000 ** step)}\u00a0${["", "k", "M", "G", "T"][step]}bit/s`;
}

/**
 * @param {number} seconds
 * @returns {string}
 */
export function delay(seconds) {
  if (seconds >= 1) return `${figure(seconds)}\u00a0s`;
  return seconds >= 1e-3 || seconds === 0
    ? `${figure(seconds * 1e3)}\u00a0ms`
    : `${figure(seconds * 1e6)}\u00a0µs`;
}

/**
 * In the largest unit of which there are two.
 * @param {number} seconds
 * @returns {string}
 */
export function span(seconds) {
  const units = Object.entries({ d: 86_400, h: 3_600, min: 60 });
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${count(Math.max(0, seconds) / size)}\u00a0${unit}`;
}

/** @type {(asked: Traffic) => string} */
export const traffic = ({ calls, bandwidth_bps }) =>
  calls ? counted(calls, "call") : rate(bandwidth_bps ?? 0);
