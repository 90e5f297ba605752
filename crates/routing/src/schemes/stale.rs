//! The `update` option: a central scheme chooses from link state that is refreshed only so often.

use std::sync::Arc;

use crm_topology::text::Options;
use crm_topology::units::{Bandwidth, Span, Time};

use super::{Built, Chosen, PathRequest, Scheme};
use crate::{Miss, Mode, Room};

/// A central scheme, with the `update` option.
pub(super) fn wrap(options: &mut Options<'_>, scheme: impl Scheme + Clone + 'static) -> Built {
    let interval = options.within("update", Span::ZERO..=Span::from_secs(86_400), Span::ZERO)?;
    Ok(Box::new(Central { scheme, interval, state: None, undo: None }))
}

/// A central scheme that always sees the present link state.
pub(super) fn current(scheme: impl Scheme + Clone + 'static) -> Box<dyn Scheme> {
    Box::new(Central { scheme, interval: Span::ZERO, state: None, undo: None })
}

#[derive(Clone)]
struct Central<S> {
    scheme: S,
    /// Zero if link state is never out of date.
    interval: Span,
    state: Option<Arc<LinkState>>,
    /// The state before the present command, if that has replaced it.
    undo: Option<Option<Arc<LinkState>>>,
}

struct LinkState {
    /// The number of the interval in which this copy was taken, at its first request.
    period: u64,
    free: Vec<Bandwidth>,
    flows: Vec<u32>,
}

impl<S: Scheme + Clone + 'static> Scheme for Central<S> {
    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        let Some(period) = (request.now - Time::ZERO).nanos().checked_div(self.interval.nanos()) else {
            return self.scheme.choose(request);
        };
        let state = match &self.state {
            Some(state) if state.period == period => state,
            _ if request.mode == Mode::Trial => return self.scheme.choose(request),
            _ => {
                self.undo.get_or_insert(self.state.take());
                let (free, flows) = (request.room.free.to_vec(), request.room.flows.to_vec());
                self.state.insert(Arc::new(LinkState { period, free, flows }))
            }
        };
        let room = Room { free: &state.free, flows: &state.flows, ..*request.room };
        match self.scheme.choose(&mut PathRequest { room: &room, search: request.search, ..*request }) {
            Err(Some(Miss::Bandwidth { .. })) => Err(None),
            chosen => chosen,
        }
    }

    fn fork(&self) -> Option<Box<dyn Scheme>> {
        Some(Box::new(self.clone()))
    }

    fn can_fork(&self) -> bool {
        true
    }

    fn is_exact(&self) -> bool {
        self.interval == Span::ZERO && self.scheme.is_exact()
    }

    fn end_command(&mut self, is_interrupted: bool) {
        if let Some(before) = self.undo.take().filter(|_| is_interrupted) {
            self.state = before;
        }
        self.scheme.end_command(is_interrupted);
    }

    fn expect_repacking(&mut self) {
        self.scheme.expect_repacking();
    }

    fn forget(&mut self) {
        (self.state, self.undo) = (None, None);
        self.scheme.forget();
    }
}
