//! How much work one command may do, counted in steps. A step is about one link examined or one label compared.

/// Whether a router learns from a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// The route will be booked.
    Live,
    /// Gives what a live request would get now, and changes no later choice.
    Trial,
}

/// The terms of one command; see [`Router::begin`](crate::Router::begin).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Budget {
    pub(crate) mode: Mode,
    interrupt_after: Option<u64>,
}

impl Budget {
    /// A command that is interrupted once it has taken more than `interrupt_after` steps, if that is given.
    pub fn new(mode: Mode, interrupt_after: Option<u64>) -> Self {
        Self { mode, interrupt_after }
    }
}

/// Counts the steps of the present command.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StepCounter {
    steps: u64,
    /// Ends the searches that have no polynomial bound.
    limit: u64,
    /// Ends every search.
    interrupt_after: u64,
}

impl StepCounter {
    pub(crate) fn new(limit: u64) -> Self {
        Self { steps: 0, limit, interrupt_after: u64::MAX }
    }

    pub(crate) fn restart(&mut self, budget: Option<Budget>) {
        self.steps = 0;
        self.interrupt_after = budget.and_then(|budget| budget.interrupt_after).unwrap_or(u64::MAX);
    }

    /// Lets the rest of the command run to its end.
    pub(crate) fn never_interrupt(&mut self) {
        self.interrupt_after = u64::MAX;
    }

    pub(crate) fn steps(&self) -> u64 {
        self.steps
    }

    /// Counts the steps, and says whether the command may go on.
    #[inline]
    pub(crate) fn spend(&mut self, steps: usize) -> bool {
        self.steps = self.steps.saturating_add(steps as u64);
        !self.is_interrupted()
    }

    #[inline]
    pub(crate) fn is_interrupted(&self) -> bool {
        self.steps > self.interrupt_after
    }

    #[inline]
    pub(crate) fn is_over_limit(&self) -> bool {
        self.steps > self.limit
    }
}
