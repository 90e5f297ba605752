//! What each tenant holds, and whether its quota has room for more.
//!
//! A reservation counts with the bandwidth of its working path. One that is scheduled or down counts too, since it
//! will take its room without being asked for again.

use crm_ledger::{Flags, Ledger, Reservation};
use crm_routing::{Sizer, Totals, Traffic};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Time};
use foldhash::HashMap;

use crate::access::{Caller, Denied, Limit, Quota};
use crate::command::{Answer, Command};

#[derive(Default)]
struct Holdings {
    by_serial: HashMap<u64, Bandwidth>,
    total_bps: u128,
}

impl Holdings {
    fn put(&mut self, reservation: &Reservation, ledger: &Ledger) {
        let before = self.take(reservation);
        let least =
            || Sizer::new(ledger.policy().routing.sizing).need(&reservation.sla()).bandwidth(&Totals::EMPTY);
        let counted = match &reservation.working {
            Some(route) => route.bandwidth,
            None => before.unwrap_or_else(|| least().unwrap_or_default()),
        };
        self.by_serial.insert(reservation.terms.serial, counted);
        self.total_bps += u128::from(counted.bps());
    }

    fn take(&mut self, reservation: &Reservation) -> Option<Bandwidth> {
        self.by_serial
            .remove(&reservation.terms.serial)
            .inspect(|counted| self.total_bps -= u128::from(counted.bps()))
    }
}

/// Follows one ledger. It costs nothing until it is started, or a tenant with a quota first asks.
#[derive(Default)]
pub(crate) struct QuotaUsage {
    by_owner: Option<HashMap<Name, Holdings>>,
    /// How many of the ledger's pending events are counted.
    seen: usize,
}

/// What a tenant's quota leaves for one request or resize.
#[derive(Clone, Copy)]
pub(crate) struct Allowed {
    quota: Bandwidth,
    left: Bandwidth,
    /// What the reservation has now, if it is being resized.
    freed: Bandwidth,
}

impl Allowed {
    /// A tenant that is over a lowered quota may still shrink.
    pub(crate) fn most(self) -> Bandwidth {
        self.left.max(self.freed)
    }

    fn check(self, needed: Bandwidth) -> Result<(), Denied> {
        if needed > self.most() {
            Err(Denied::Quota { needed, left: self.left, quota: self.quota })
        } else {
            Ok(())
        }
    }

    /// Fails if the answer grants more than [`Self::most`].
    pub(crate) fn check_answer(self, answer: &Answer) -> Result<(), Denied> {
        match answer {
            Answer::Decided(_, Ok(granted)) => self.check(granted.reservation.bandwidth()),
            _ => Ok(()),
        }
    }
}

impl QuotaUsage {
    /// Counts what every owner holds.
    pub(crate) fn start(&mut self, ledger: &Ledger) {
        self.follow(ledger);
    }

    /// Fails if the command would take its caller past its quota.
    ///
    /// What calls or a burst need depends on the path. For those it gives the bound that the path must keep.
    #[inline]
    pub(crate) fn check(
        &mut self,
        caller: &Caller,
        command: &Command,
        ledger: &Ledger,
        now: Time,
    ) -> Result<Option<Allowed>, Denied> {
        let Some((tenant, Quota { bandwidth, reservations })) = caller.quota() else { return Ok(None) };
        let live = |key| ledger.get(key).filter(|reservation| reservation.terms.end > now);
        let (traffic, replaced) = match command {
            Command::Reserve(request, _) if live(&request.key).is_none() => (request.sla.traffic, None),
            Command::Resize(key, traffic, _) if let Some(old) = live(key) => {
                (*traffic, Some(old.terms.serial))
            }
            _ => return Ok(None),
        };
        let held = self.follow(ledger).entry(tenant.clone()).or_default();
        if let Some(most) = reservations.filter(|&most| replaced.is_none() && held.by_serial.len() >= most) {
            return Err(Denied::Limit(Limit::Quota, most as u64));
        }
        let Some(quota) = bandwidth else { return Ok(None) };
        let freed = replaced.and_then(|serial| held.by_serial.get(&serial).copied()).unwrap_or_default();
        let others =
            Bandwidth::from_bps((held.total_bps - u128::from(freed.bps())).try_into().unwrap_or(u64::MAX));
        let allowed = Allowed { quota, left: quota.saturating_sub(others), freed };
        match traffic {
            Traffic::Rate(rate) => allowed.check(rate).map(|()| None),
            _ => Ok(Some(allowed)),
        }
    }

    /// Runs a command to its end within its caller's quota, on a ledger that is a copy.
    pub(crate) fn run(
        &mut self,
        caller: &Caller,
        command: Command,
        ledger: &mut Ledger,
        now: Time,
    ) -> Result<Answer, Denied> {
        ledger.advance(now);
        if let Some(allowed) = self.check(caller, &command, ledger, now)? {
            allowed.check_answer(&rehearsal(&command).run(ledger, now))?;
        }
        Ok(command.run(ledger, now))
    }

    /// Must come just before the ledger's events are drained.
    pub(crate) fn settle(&mut self, ledger: &Ledger) {
        if self.by_owner.is_some() {
            self.follow(ledger);
        }
        self.seen = 0;
    }

    fn follow(&mut self, ledger: &Ledger) -> &mut HashMap<Name, Holdings> {
        let unseen = &ledger.events()[std::mem::replace(&mut self.seen, ledger.events().len())..];
        let is_new = self.by_owner.is_none();
        let by_owner = self.by_owner.get_or_insert_default();
        let mut count = |reservation: &Reservation, has_ended: bool| {
            let Some(owner) = &reservation.key().owner else { return };
            let held = by_owner.entry(owner.clone()).or_default();
            if has_ended {
                held.take(reservation);
            } else {
                held.put(reservation, ledger);
            }
            if held.by_serial.is_empty() {
                by_owner.remove(owner);
            }
        };
        if is_new {
            ledger.reservations().for_each(|reservation| count(reservation, false));
        } else {
            unseen.iter().for_each(|event| count(&event.reservation, event.change.is_end()));
        }
        by_owner
    }
}

/// The same reserve or resize as a dry run.
fn rehearsal(command: &Command) -> Command {
    let dry = |flags: &Flags| Flags { dry_run: true, ..*flags };
    match command {
        Command::Reserve(request, flags) => Command::Reserve(request.clone(), dry(flags)),
        Command::Resize(key, traffic, flags) => Command::Resize(key.clone(), *traffic, dry(flags)),
        Command::Release(_) | Command::Renew(..) => unreachable!("these take nothing of a quota"),
    }
}
