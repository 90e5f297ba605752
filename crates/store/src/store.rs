//! Commits, recovery and snapshots.
//!
//! A snapshot never stops the writer. It writes every live record to the journal again, a slice with each commit.
//! Once all are written, the rows from before it began are obsolete, and are deleted a few at a time.

use std::path::Path;
use std::sync::{Arc, Weak};

use crm_ledger::{Change, ColorRecords, Cursor, Ended, Ledger, Network, Records, Restrictions, Terms};
use crm_topology::learned::IgpDetails;
use crm_topology::units::Time;
use tracing::info;

use crate::history::{History, HistoryEntry, HistoryWriter};
use crate::journal::{Journal, Write};
use crate::rows::Rows;
use crate::sensor_records::SensorRecords;
use crate::sqlite::{self, Sqlite};
use crate::{StoreError, StoredTopology, TopologyState, color_records, encode, restrictions, sensor_records};

/// A snapshot begins when the journal has this many records, and [`GROWTH`] times as many as are live.
const MIN_RECORDS: usize = 20_000;
const GROWTH: usize = 3;
/// How many records a snapshot copies with a commit. It copies two more for each new record, so that it finishes under
/// any load. With more, callers would wait for it.
const STEPS_WHEN_BUSY: usize = 8;
const STEPS_WHEN_IDLE: usize = 256;
/// How many obsolete rows a commit deletes.
const TRIMMED_WHEN_BUSY: u64 = 16;
const TRIMMED_WHEN_IDLE: u64 = 1_024;

/// A snapshot that is being written.
struct Snapshot {
    cursor: Cursor,
    first_row: u64,
    /// How many records the journal had before it.
    outdated: usize,
}

/// A journal that this process alone may write.
pub struct Store {
    journal: Box<dyn Journal>,
    record_count: usize,
    snapshot: Option<Snapshot>,
    /// The network whose outages were last written.
    network: Weak<Network>,
    /// What was last written of the sensors.
    sensed: SensorRecords,
    /// What the next commit stores with the learned topology.
    igp_details: Arc<IgpDetails>,
    /// As they were loaded; but the maintenance windows as they were last written.
    restrictions: Box<Restrictions>,
    /// The colours as they were loaded, but for `last_given`, which is as it was last written.
    colors: Box<ColorRecords>,
    topology_file: Option<StoredTopology>,
    /// Whether the next commit must write it.
    is_topology_file_new: bool,
    history: HistoryWriter,
    rows: Rows,
    warnings: Vec<String>,
    has_failed: bool,
}

/// Records that are encoded, and not yet written. To drop it counts as a failed commit.
#[must_use = "nothing is stored until it is written"]
pub struct PreparedCommit<'a> {
    store: &'a mut Store,
    first: u64,
    trim: u64,
}

impl PreparedCommit<'_> {
    /// Returns once the records are on disk. After an error they may or may not be there.
    pub fn write(self) -> Result<(), StoreError> {
        let Self { store, first, trim } = self;
        let old_version = store.journal.bounds().version;
        let written = store.journal.write(Write { rows: store.rows.encoded(), first, trim });
        let version = store.journal.bounds().version;
        if version != old_version {
            let place = store.journal.place();
            info!(
                "{place} was upgraded from format {old_version} to {version}, which earlier releases refuse"
            );
        }
        store.rows.clear();
        store.has_failed = written.is_err();
        if written.is_ok() {
            store.history.publish();
        }
        written
    }
}

impl Store {
    /// Opens the directory, and makes it if it is not there. [`Self::load`] must come next.
    pub fn open(directory: &Path) -> Result<Self, StoreError> {
        Sqlite::open(directory).map(Self::on)
    }

    /// Takes what is left in a directory as the whole store, so that it opens again after
    /// [`StoreError::CommitsLost`]. Gives what showed the loss; or none, with nothing changed, if the store is sound.
    pub fn accept_loss(directory: &Path) -> Result<Option<String>, StoreError> {
        sqlite::accept_loss(directory)
    }

    pub(crate) fn on(journal: impl Journal + 'static) -> Self {
        Self {
            journal: Box::new(journal),
            record_count: 0,
            snapshot: None,
            network: Weak::new(),
            sensed: SensorRecords::default(),
            igp_details: Arc::default(),
            restrictions: Box::default(),
            colors: Box::default(),
            topology_file: None,
            is_topology_file_new: false,
            history: HistoryWriter::new(Arc::default()),
            rows: Rows::default(),
            warnings: Vec::new(),
            has_failed: false,
        }
    }

    /// All that is stored. After a failed commit, this must come before the next.
    pub fn load(&mut self) -> Result<(Records, TopologyState), StoreError> {
        self.rows.clear();
        self.history.discard();
        let mut replay = self.journal.replay()?;
        *self.restrictions = std::mem::take(&mut replay.restrictions);
        *self.colors = std::mem::take(&mut replay.colors);
        (self.record_count, self.snapshot, self.network, self.has_failed) =
            (replay.record_count, None, Weak::new(), false);
        // A file that was set before the load goes into the first commit, unless the store has it already.
        let pending = self.topology_file.take().filter(|_| self.is_topology_file_new);
        self.is_topology_file_new = pending.is_some() && pending != replay.topology_file;
        self.topology_file = pending.or_else(|| replay.topology_file.clone());
        self.warnings = Vec::from_iter(self.journal.doubt());
        (self.sensed, self.igp_details) = (replay.sensed.clone(), replay.sensed.details.clone());
        (self.history.history.replace(replay.history_records()))
            .and_then(|()| replay.contents(&mut self.warnings))
            .map_err(|problem| StoreError::damaged(self.journal.place(), problem))
    }

    /// Keeps the stored history in `history`, within its retention. [`Self::load`] must come next.
    pub fn keep_history_in(&mut self, history: Arc<History>) {
        self.history = HistoryWriter::new(history);
    }

    /// Makes the next commit add an entry to a reservation's history.
    ///
    /// If it is the first, `admitted` gives the entry of the admission, which goes before it. Its argument is true for
    /// a short call to which nothing happened but its end; there can be so many of those that it should say little.
    pub fn add_to_history(
        &mut self,
        terms: &Terms,
        entry: &HistoryEntry,
        admitted: impl FnOnce(bool) -> HistoryEntry,
    ) {
        self.history.add(terms, entry, admitted);
    }

    /// Whether anything has been added to a reservation's history.
    pub fn has_history(&self, terms: &Terms) -> bool {
        self.history.has_entries(terms)
    }

    /// The details of the learned topology, as they were loaded or last set.
    pub fn igp_details(&self) -> &Arc<IgpDetails> {
        &self.igp_details
    }

    /// Sets the details that the next commits store with the learned topology.
    pub fn set_igp_details(&mut self, details: Arc<IgpDetails>) {
        self.igp_details = details;
    }

    /// What the last [`Self::load`] found wrong, and did not fail for.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The rest of what [`Self::load`] found: the routers' limits, and the maintenance windows.
    pub fn restrictions(&self) -> &Restrictions {
        &self.restrictions
    }

    /// What [`Self::load`] found of the colours, for [`Ledger::recover_colors`].
    pub fn loaded_colors(&self) -> &ColorRecords {
        &self.colors
    }

    /// Makes the next commit store the topology file of a cluster of daemons, if it has changed. None removes it, so
    /// that a store which a single daemon has changed does not bring an outdated file back to a cluster.
    pub fn set_topology_file(&mut self, file: Option<&StoredTopology>) {
        self.is_topology_file_new |= self.topology_file.as_ref() != file;
        self.topology_file = file.cloned();
    }

    /// Made with the store, and kept by a restore.
    pub fn identity(&self) -> &str {
        &self.journal.bounds().identity
    }

    /// Fails unless this is still the only writer. Call it before an answer that needed no commit is sent.
    pub fn confirm(&mut self) -> Result<(), StoreError> {
        self.journal.confirm()
    }

    /// Whether a commit would do something even with no events.
    pub fn has_upkeep(&self) -> bool {
        self.snapshot.is_some() || self.journal.bounds().has_rows_to_trim()
    }

    /// Writes the ledger's pending events, all or none, and returns once they are on disk. Gives whether it wrote.
    ///
    /// After an error they may or may not be there.
    pub fn commit(&mut self, ledger: &Ledger, layout: &TopologyState, now: Time) -> Result<bool, StoreError> {
        self.prepare(ledger, layout, now).map_or(Ok(false), |prepared| prepared.write().map(|()| true))
    }

    /// The first half of [`Self::commit`], after which the ledger may change again. None if there is nothing to write.
    pub fn prepare(
        &mut self,
        ledger: &Ledger,
        layout: &TopologyState,
        now: Time,
    ) -> Option<PreparedCommit<'_>> {
        assert!(!self.has_failed, "the ledger is loaded again after a failed commit");
        let is_lost = self.journal.has_lost_rows(now);
        let begins_snapshot = is_lost || self.is_snapshot_due(ledger, layout);
        if begins_snapshot {
            self.begin_snapshot(ledger);
        }
        if self.journal.has_followers() && !ledger.events().is_empty() {
            encode::events(self.rows.next_record(), ledger.events(), now);
        }
        self.encode_network(ledger, layout, begins_snapshot);
        self.encode_router_state(ledger, layout, begins_snapshot);
        self.encode_reservations(ledger, now);
        let new_records = self.rows.count() + self.history.pending_count();
        if new_records == 0 && !self.has_upkeep() {
            self.journal.idle(now);
            return None;
        }
        let (steps, trim) = match new_records {
            _ if is_lost => (usize::MAX, 0),
            0 => (STEPS_WHEN_IDLE, TRIMMED_WHEN_IDLE),
            count => (STEPS_WHEN_BUSY + 2 * count, TRIMMED_WHEN_BUSY),
        };
        let first = self.continue_snapshot(ledger, steps, now);
        self.history.encode(&mut self.rows);
        self.record_count += self.rows.count();
        self.has_failed = true;
        Some(PreparedCommit { store: self, first, trim })
    }

    fn is_snapshot_due(&self, ledger: &Ledger, layout: &TopologyState) -> bool {
        let live = ledger.record_count()
            + layout.sensed.record_count()
            + ledger.color_records().leftovers.len()
            + self.history.record_count()
            + self.topology_file_records();
        self.snapshot.is_none() && self.record_count > MIN_RECORDS.max(GROWTH * live)
    }

    fn topology_file_records(&self) -> usize {
        self.topology_file.as_ref().map_or(0, StoredTopology::record_count)
    }

    fn begin_snapshot(&mut self, ledger: &Ledger) {
        self.snapshot = Some(Snapshot {
            cursor: ledger.cursor(),
            first_row: self.journal.bounds().next,
            outdated: self.record_count,
        });
        self.history.begin_snapshot();
        self.network = Weak::new();
        self.is_topology_file_new |= self.topology_file.is_some();
    }

    /// The cluster's file, the outages and edits, and the maintenance windows, each if it has changed.
    fn encode_network(&mut self, ledger: &Ledger, layout: &TopologyState, begins_snapshot: bool) {
        if std::mem::take(&mut self.is_topology_file_new) {
            self.rows.push(encode::topology_file(self.topology_file.as_ref()));
            self.record_count += self.topology_file_records();
        }
        if self.network.as_ptr() != Arc::as_ptr(ledger.network()) {
            self.network = Arc::downgrade(ledger.network());
            self.rows.push(encode::topology_state(ledger.network().outages(), layout));
            let windows = ledger.network().maintenance();
            if windows != self.restrictions.maintenance || begins_snapshot && !windows.is_empty() {
                self.restrictions.maintenance = windows.to_vec();
                self.rows.push(restrictions::maintenance(windows));
            }
        }
    }

    /// What has changed of the learned topology, the routers' limits and the colours; for a snapshot, all of them.
    fn encode_router_state(&mut self, ledger: &Ledger, layout: &TopologyState, begins_snapshot: bool) {
        let sensed = SensorRecords { state: layout.sensed.clone(), details: self.igp_details.clone() };
        let written = std::mem::replace(&mut self.sensed, sensed);
        self.rows.extend(sensor_records::changes(&written, &self.sensed, begins_snapshot));
        let all_limits = begins_snapshot.then(|| ledger.router_limits());
        for limits in [ledger.changed_router_limits()].into_iter().chain(&all_limits) {
            self.rows.extend(restrictions::router_limits(limits));
        }
        let last_color = std::mem::replace(&mut self.colors.last_given, ledger.color_records().last_given);
        self.rows.extend(color_records::changes(ledger, last_color, begins_snapshot));
    }

    /// One record for each event, in their order, by which a standby pairs them.
    fn encode_reservations(&mut self, ledger: &Ledger, now: Time) {
        for event in ledger.events() {
            if event.change.is_end() {
                let ended = Ended::of(&event.reservation, now, event.change == Change::Expired);
                encode::ended(self.rows.next_record(), &ended);
            } else {
                encode::live(self.rows.next_record(), &event.reservation);
            }
        }
    }

    /// Gives the row at which a replay must begin.
    fn continue_snapshot(&mut self, ledger: &Ledger, steps: usize, now: Time) -> u64 {
        let rows = &mut self.rows;
        let mut ends = Vec::new();
        let is_over = |snapshot: &mut Snapshot| {
            ledger.walk(
                &mut snapshot.cursor,
                steps,
                |live| encode::live(rows.next_record(), live),
                |ended| ends.push(ended.clone()),
            ) && self.history.continue_snapshot(rows, steps, now)
        };
        let finished = self.snapshot.take_if(is_over);
        ends.iter().for_each(|ended| encode::ended(rows.next_record(), ended));
        self.record_count -= finished.as_ref().map_or(0, |snapshot| snapshot.outdated);
        finished.map_or(self.journal.bounds().first, |snapshot| snapshot.first_row)
    }
}
