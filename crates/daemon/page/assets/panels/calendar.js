// What lies ahead for a link or a pair of nodes: what is booked, what is closed, and what room is left.

import { address } from "../address.js";
import { ApiError, get } from "../api.js";
import { h } from "../dom.js";
import { count, interval, moment, rate, sentence } from "../format.js";
import { badge, empty, ends, title } from "./parts.js";
import { fullName } from "./reservations.js";
import { Timeline } from "./timeline.js";

/** @import { Child } from "../dom.js" */
/** @import { Booking, Calendar, Context, Maintenance, Period, Query, Shown } from "../types.js" */

const DEFAULT_DAYS = 7;
/** A chart that has no limit to be drawn against ends this far above its peak. */
const HEADROOM = 1.15;
/** The daemon copies its books to find the room between two nodes, so that is asked for only this often. */
const ROOM_AGE_MS = 15_000;

/** @type {{question: string, until: number, periods: Period[]} | undefined} */
let lastRoom;

/**
 * @param {Query} asked
 * @param {Calendar} calendar If its bookings or windows have changed, the room is asked for at once.
 * @param {AbortSignal} signal
 * @returns {Promise<Period[] | string>} The periods, or why there are none.
 */
async function room(asked, { maintenance, bookings }, signal) {
  const question = JSON.stringify([
    asked,
    maintenance,
    bookings.filter(({ state }) => state === "scheduled"),
  ]);
  if (lastRoom?.question === question && performance.now() < lastRoom.until) return lastRoom.periods;
  try {
    const periods = await get("availability", asked, signal);
    lastRoom = { question, periods, until: performance.now() + ROOM_AGE_MS };
    return periods;
  } catch (error) {
    if (error instanceof ApiError) return error.message;
    throw error;
  }
}

/**
 * @param {Timeline} timeline
 * @param {Period[] | string} periods
 * @param {Calendar["directions"][number]} direction
 * @returns {Child}
 */
function roomChart(timeline, periods, { from, to }) {
  const heading = h("h3", {}, "Room for one more LSP");
  if (typeof periods === "string") return [heading, h("p.note.warn", {}, sentence(periods))];
  const rates = periods.map(({ bandwidth_bps }) => bandwidth_bps);
  const [least, most] = [Math.min(...rates), Math.max(...rates)];
  const range = least === most ? `${rate(most)} throughout` : `from ${rate(least)} to ${rate(most)}`;
  const caption = h("div.line", {}, h("span", {}, ends(from, to)), h("small", {}, range));
  return [
    heading,
    h("div.plot.room", {}, caption, timeline.chart(periods, most * HEADROOM, [], range), timeline.axis()),
  ];
}

/**
 * @param {Timeline} timeline
 * @param {Calendar["directions"][number]} direction
 * @param {Maintenance[]} closures
 * @param {number} highest The peak of both directions, so that they have one scale.
 * @returns {Element}
 */
function bookedChart(timeline, { from, to, reservable_bps, booked_bps }, closures, highest) {
  const width = (timeline.end - timeline.start) / booked_bps.length;
  const periods = booked_bps.map((bandwidth_bps, column) => {
    const start = timeline.start + column * width;
    return { start, end: start + width, bandwidth_bps };
  });
  const peak = Math.max(...booked_bps);
  const limit = reservable_bps === null ? "" : ` of ${rate(reservable_bps)}`;
  const summary = peak ? `at most ${rate(peak)}${limit}` : `nothing${limit}`;
  const caption = h("div.line", {}, h("span", {}, ends(from, to)), h("small", {}, summary));
  return h(
    "div.plot",
    {},
    caption,
    timeline.chart(periods, reservable_bps ?? highest * HEADROOM, closures, summary),
    timeline.axis(),
  );
}

/** @type {(interval: {start: number, end: number | null}) => string} */
const during = ({ start, end }) => (end === null ? `from ${moment(start)}` : interval(start, end));

/**
 * @param {Timeline} timeline
 * @param {Maintenance} window
 * @returns {Element}
 */
function windowRow(timeline, window) {
  const closes = window.closes.map((name, at) => [at > 0 && ", ", h("bdi", {}, name)]);
  return h(
    "li",
    {},
    h("div.line", {}, h("bdi.clip", {}, window.name), h("small", {}, during(window))),
    timeline.track(window, "closed"),
    h("p.clip", {}, "Closes ", closes),
  );
}

/**
 * @param {Timeline} timeline
 * @param {Booking} booking
 * @returns {Element}
 */
function bookingRow(timeline, booking) {
  const { name, owner, state, conflict } = booking;
  const link = h("a.clip", { href: address("lsp", { name, owner }) }, fullName(booking));
  const amount = h("span.number", {}, state === "down" ? "–" : rate(booking.bandwidth_bps));
  return h(
    "li",
    {},
    h("div.line", {}, link, state !== "active" && badge(state), amount),
    timeline.track(booking, state, conflict?.time),
    h("p", {}, ends(booking.source, booking.destination), ` · ${during(booking)}`),
    conflict && h("p.bad", {}, `A conflict at ${moment(conflict.time)}: ${conflict.reason}.`),
  );
}

/**
 * Links to the times before and after.
 * @param {Context} context
 * @param {Calendar} calendar
 * @returns {Element}
 */
function turns({ query, live }, { start, end }) {
  /** @type {(label: string, instant: number) => Element} */
  const turn = (label, instant) => {
    const local = new Date(instant * 1000 - new Date(instant * 1000).getTimezoneOffset() * 60_000);
    const day = instant > live.now ? local.toISOString().slice(0, 10) : "";
    return h("a", { href: address("calendar", { ...query, day }) }, label);
  };
  // An hour more, so that a change of the clocks cannot make midnight fall on the day before.
  const slack = query.day ? 3_600 : 0;
  const earlier = query.day ? turn("← Earlier", 2 * start - end + slack) : h("span", {}, "From now");
  return h("p.foot", {}, earlier, turn("Later →", end + slack));
}

/**
 * @param {Context} context
 * @returns {Promise<Shown>}
 */
export async function calendarView(context) {
  const { link, source, destination, day, days } = context.query;
  const spotlight = link ? { link } : { nodes: [source, destination] };
  if (!link && !(source && destination)) {
    const advice = "Type a link or two nodes, or click them on the map.";
    return { content: empty("See what is booked ahead", advice), spotlight };
  }
  const start = day ? Math.max(0, Date.parse(`${day}T00:00`) / 1000) : 0;
  if (Number.isNaN(start)) throw new ApiError("the first day must be a date, such as 2031-05-01", 400, "day");
  const asked = { link, source, destination, start, days: days || DEFAULT_DAYS };
  const calendar = await get("calendar", asked, context.signal);
  const [timeline, { directions, maintenance, maintenance_count, bookings, booking_count }] = [
    new Timeline(calendar),
    calendar,
  ];
  const highest = Math.max(...directions.flatMap(({ booked_bps }) => booked_bps));
  const content = [
    title(link ? h("bdi", {}, link) : ends(source, destination), null, during(calendar)),
    turns(context, calendar),
    !link && roomChart(timeline, await room(asked, calendar, context.signal), directions[0]),
    h("h3", {}, link ? "Booked" : "Booked between them"),
    directions.map((direction) => bookedChart(timeline, direction, link ? maintenance : [], highest)),
    maintenance.length > 0 && [
      h("h3", {}, "Maintenance"),
      h(
        "ul.cards.windows",
        {},
        maintenance.map((window) => windowRow(timeline, window)),
      ),
      maintenance_count > maintenance.length &&
        h("p.foot", {}, `The first ${maintenance.length} of ${count(maintenance_count)}.`),
    ],
    h("h3", {}, "Bookings"),
    bookings.length
      ? h(
          "ul.cards.rows.bookings",
          {},
          bookings.map((booking) => bookingRow(timeline, booking)),
        )
      : empty("No booking in this time"),
    booking_count > bookings.length &&
      h(
        "p.foot",
        {},
        `${bookings.length} of ${count(booking_count)}: those with a conflict, those yet to start, and then the largest.`,
      ),
  ];
  return { content, spotlight };
}
