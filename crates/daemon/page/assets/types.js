// The shapes of the daemon's answers, and of what the modules hand each other. Times are in seconds.

/**
 * @typedef {object} Topology
 * @property {string} version
 * @property {boolean} is_on_globe
 * @property {[name: string, place: Point | null, routerId: string | null, area: string | null][]} nodes
 * @property {[name: string, from: number, to: number, reverse: number | null, reservable: number][]} links
 * @property {string[]} classes
 */

/**
 * @typedef {object} Live
 * @property {string} version Of the topology in which links and nodes are numbered here.
 * @property {number} now
 * @property {string} release
 * @property {string} scheme
 * @property {string | null} store_error
 * @property {string | null} standby What it says of itself, if it is one.
 * @property {number | null} staleness On a standby that has read the store, the age of its copy in seconds.
 * @property {number} node_count
 * @property {number} link_count Of directions. It counts also those of a network that is too large to be sent.
 * @property {{active: number, scheduled: number, down: number, failed: number, unprotected: number}} reservations
 * @property {number} sessions
 * @property {number} sessions_up
 * @property {{seconds: number[], admitted: number[], refused: number[], reasons: Record<string, number>}} rates
 * @property {number[]} reserved For each link, in thousandths of what it may reserve.
 * @property {(number | null)[] | null} measured For each link, in thousandths of its capacity.
 * @property {number[]} down
 * @property {number[]} drained
 * @property {[node: number, state: State][]} nodes_out
 */

/**
 * @typedef {object} Direction
 * @property {string} from
 * @property {string} to
 * @property {State} state
 * @property {number} capacity_bps
 * @property {number} reservable_bps
 * @property {number} reserved_bps
 * @property {number} spare_bps The part of that which is held for backups.
 * @property {number | null} measured_bps
 * @property {string[]} failed_by The sensors that hold it down.
 * @property {boolean} is_stale
 * @property {Queue[]} queues
 * @property {number} reservations
 * @property {{name: string, reserved_bps: number, limit_bps: number | null}[]} classes
 * @property {number} delay
 * @property {number} jitter
 * @property {number} loss
 * @property {number} metric
 * @property {string[]} affinities
 * @property {string[]} srlgs
 */

/**
 * @typedef {object} Traffic
 * @property {number} [bandwidth_bps]
 * @property {number} [burst_bytes]
 * @property {number} [calls]
 * @property {string} [codec]
 * @property {boolean} [silence_suppression]
 */

/**
 * @typedef {object} Asked
 * @property {string} name
 * @property {string | null} owner
 * @property {string} source
 * @property {string} destination
 * @property {Traffic} traffic
 * @property {number | null} latency
 * @property {number | null} jitter
 * @property {number | null} loss
 * @property {number | null} max_hops
 * @property {string | null} class
 * @property {number} setup_priority
 * @property {number} hold_priority
 * @property {boolean} two_way
 * @property {string | null} protection
 * @property {boolean} shared_backup
 * @property {Record<string, string[]>} rules
 * @property {string[]} classifiers
 */

/**
 * @typedef {object} Path
 * @property {string[]} nodes
 * @property {string[]} links
 * @property {number} bandwidth_bps
 * @property {number} delay
 * @property {number} jitter
 * @property {number} loss
 */

/**
 * @typedef {object} Row
 * @property {string} name
 * @property {string | null} owner
 * @property {string} source
 * @property {string} destination
 * @property {string} state
 * @property {boolean} lacks_backup
 * @property {string | null} signaling How far its head-end has come with it.
 * @property {string} class
 * @property {number} bandwidth_bps
 * @property {number | null} end
 */

/**
 * @typedef {object} Details
 * @property {Asked} request
 * @property {Path | null} path
 * @property {Path | null} backup
 * @property {string | null} trouble
 * @property {{ time: number, reason: string } | null} conflict
 * @property {number} start
 * @property {number} policer_bytes
 * @property {number} dscp
 * @property {number} mpls_tc
 * @property {string} origin
 * @property {AtRouter | null} at_router
 * @property {Enforcement | null} [enforcement]
 * @property {Peer[]} [peers]
 */

/**
 * @typedef {object} Peer A reservation that this one is to keep apart from.
 * @property {string} name
 * @property {string | null} owner
 * @property {{ kind: string, name: string } | null} shared What the two have in common all the same.
 */

/**
 * @typedef {object} AtRouter
 * @property {string | null} problem
 * @property {string | null} setup
 * @property {string | null} lsp_name
 * @property {number | null} color
 * @property {number | null} binding_sid
 * @property {number[]} labels
 * @property {string | null} backup_state
 */

/**
 * @typedef {object} Enforcement
 * @property {string} state
 * @property {string | null} problem
 * @property {Counters | null} counters
 * @property {Counters | null} reverse_counters
 * @property {Queue[]} queues
 */

/** @typedef {{packets: number, bytes: number, dropped: number, remarked: number}} Counters */
/** @typedef {{link: string, class: string, sent_packets: number, dropped: number, backlog_bytes: number}} Queue */

/** @typedef {Row & Details} Reservation */

/** @typedef {{time: number, event: string, by: string, reason: string}} HistoryEntry */

/** @typedef {{start: number, end: number}} Interval */
/** @typedef {Interval & {bandwidth_bps: number}} Period */
/** @typedef {Interval & {name: string, closes: string[]}} Maintenance */
/** @typedef {Row & Pick<Details, "start" | "conflict">} Booking */

/**
 * @typedef {object} Calendar
 * @property {number} start
 * @property {number} end
 * @property {{from: string, to: string, reservable_bps: number | null, booked_bps: number[]}[]} directions Each with
 *   the most that is booked in each equal part of the time.
 * @property {Booking[]} bookings
 * @property {number} booking_count With those that are not listed.
 * @property {Maintenance[]} maintenance
 * @property {number} maintenance_count
 */

/**
 * @typedef {object} Refusal
 * @property {Asked} request
 * @property {string} reason
 * @property {string} message
 * @property {string | null} link
 * @property {{bandwidth_bps: number | null, calls: number | null, latency: number | null}} offer
 */

/** @typedef {Refusal & {id: number, at: number, operation: string}} PastRefusal */

/**
 * @typedef {object} Session
 * @property {string} protocol
 * @property {string} router
 * @property {string | null} address
 * @property {string} state
 * @property {number} since
 * @property {string} detail
 * @property {string} problem
 * @property {number} received
 * @property {number} errors
 */

/**
 * Peaks and loads are shares of the reservable bandwidth.
 * @typedef {object} Optimization
 * @property {number} at
 * @property {boolean} is_dry_run
 * @property {number} peak_before
 * @property {number} peak_after
 * @property {number} lower_bound
 * @property {number} move_count
 * @property {number} skipped
 * @property {{name: string, from: string, to: string, before: number, after: number}[]} links
 * @property {{name: string, owner: string | null, bandwidth_bps: number}[]} moves
 */

/**
 * What each route under api/ answers.
 * @typedef {{
 *   topology: Topology,
 *   live: Live,
 *   link: Direction[],
 *   reservations: {rows: Row[], next: number | null},
 *   reservation: Reservation,
 *   optimization: {is_running: boolean, latest: Optimization | null},
 *   history: {entries: HistoryEntry[], omitted: number},
 *   calendar: Calendar,
 *   availability: Period[],
 *   refusals: PastRefusal[],
 *   routers: Session[],
 *   "dry-run": {admitted: Reservation, preempted: number} | {refused: Refusal},
 * }} Answers
 */

/** @typedef {"up" | "drained" | "down"} State */
/** @typedef {[x: number, y: number]} Point */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */

/**
 * What the map picks out, by name.
 * @typedef {object} Spotlight
 * @property {Path | null} [path]
 * @property {Path | null} [backup]
 * @property {string[]} [nodes]
 * @property {string | null} [link]
 * @property {boolean} [isRefused] The nodes are the ends of a refused request, and the link lacked room.
 */

/**
 * @typedef {object} Context
 * @property {import("./network.js").Network} network
 * @property {Live} live
 * @property {Record<string, string>} query From the page's address.
 * @property {AbortSignal} signal Fires when the viewer has moved on.
 */

/** @typedef {{content: import("./dom.js").Child, spotlight?: Spotlight}} Shown */

export {};
