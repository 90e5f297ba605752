//! A value for each link, of which a snapshot is cheap.

use std::sync::Arc;

use crm_topology::LinkId;

const LINKS_PER_PAGE: usize = 32;

/// The values are kept in pages. A page is made when one of its values is first changed, and clones share it until
/// one of them changes it again.
#[derive(Clone, Default)]
pub(super) struct PerLink<T> {
    pages: Vec<Option<Arc<[T; LINKS_PER_PAGE]>>>,
}

impl<T: Clone + Default> PerLink<T> {
    /// None stands for the default.
    #[inline]
    pub(super) fn get(&self, link: LinkId) -> Option<&T> {
        Some(&self.pages.get(link.index() / LINKS_PER_PAGE)?.as_ref()?[link.index() % LINKS_PER_PAGE])
    }

    #[inline]
    pub(super) fn get_mut(&mut self, link: LinkId) -> &mut T {
        let page = link.index() / LINKS_PER_PAGE;
        if page >= self.pages.len() {
            self.pages.resize(page + 1, None);
        }
        &mut Arc::make_mut(self.pages[page].get_or_insert_default())[link.index() % LINKS_PER_PAGE]
    }

    /// The values under other numbers. `sources` has the present number of each link that keeps its value.
    pub(super) fn renumbered(&self, sources: &[Option<LinkId>]) -> Self {
        let mut moved = Self { pages: Vec::new() };
        for (link, source) in (0..).map(LinkId).zip(sources) {
            if let Some(value) = source.and_then(|was| self.get(was)) {
                *moved.get_mut(link) = value.clone();
            }
        }
        moved
    }
}
